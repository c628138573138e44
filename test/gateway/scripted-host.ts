/** A host side that does only what a test tells it to. Its sockets behave as Linux's do. */
import { ReadResult } from '../../src/gateway/host/HostNetwork.js';
import { mbuf_copyback, mbuf_copydata, mbuf_freem, mbuf_frombytes, mbuf_pkthdr_len } from '../../src/index.js';
import { IpAddress } from '../../src/wire/IpAddress.js';

const endpoint = (address, port) => ({ address: IpAddress.parse(address), port, zone: 0 });

/** A TCP socket. The first group of members is the gateway's, and the second plays the remote peer. */
class ScriptedStream {
  owner = null;
  connected = false;
  failure = null;
  #incoming = [];
  #hasFin = false;
  #hasReportedEnd = false;
  #outgoing = Buffer.alloc(0);
  #isShutDown = false;

  get readable() {
    return this.#incoming.length > 0 || ((this.#hasFin || this.failure !== null) && !this.#hasReportedEnd);
  }

  get writable() {
    return this.connected && this.failure === null && this.#outgoing.length < this.sendBuffer;
  }

  read(packet) {
    if (!this.readable) return ReadResult.Wait;
    const chunk = this.#incoming.shift();
    if (chunk === undefined) {
      this.#hasReportedEnd = true;
      return this.#hasFin ? ReadResult.End : ReadResult.Failed;
    }
    const length = Math.min(chunk.length, mbuf_pkthdr_len(packet));
    mbuf_copyback(packet, 0, chunk.subarray(0, length));
    if (length < chunk.length) this.#incoming.unshift(chunk.subarray(length));
    return length;
  }

  writeBytes(bytes) {
    if (this.#isShutDown || !this.isOpen) throw new Error('The gateway wrote to a socket that it had shut down');
    const taken = bytes.subarray(0, this.sendBuffer - this.#outgoing.length);
    this.#outgoing = Buffer.concat([this.#outgoing, taken]);
    if (this.isReading) queueMicrotask(() => this.isReading && this.take());
    return taken.length;
  }

  writePackets(first) {
    return this.writeBytes(mbuf_copydata(first));
  }

  shutdown() {
    this.#isShutDown = true;
    this.take(0);
  }

  unacknowledged() {
    return this.#outgoing.length;
  }

  close() {
    if (!this.#isShutDown) throw new Error('Closing before the FIN would look like an end');
    this.#letGo();
    this.take();
  }

  reset() {
    this.#letGo();
    this.#outgoing = Buffer.alloc(0);
    this.ending ??= 'reset';
    this.wasReset = true;
  }

  #letGo() {
    if (!this.isOpen) throw new Error('The gateway closed a socket twice');
    this.isOpen = false;
    this.owner = null;
  }

  isOpen = true;
  isReading = true;
  sendBuffer = 65_536;
  /** How the peer's reading ended: null, `fin` or `reset`. A reset after a FIN sets only `wasReset`. */
  ending = null;
  wasReset = false;
  #taken = [];

  /** What the peer has acknowledged. */
  get got() {
    return Buffer.concat(this.#taken);
  }

  accept() {
    this.connected = true;
    return this.#changed();
  }

  send(bytes) {
    if (bytes.length > 0) this.#incoming.push(Buffer.from(bytes));
    return this.#changed();
  }

  end() {
    this.#hasFin = true;
    return this.#changed();
  }

  fail(code) {
    this.failure ??= code === 'ECONNRESET' && this.#hasFin ? 'EPIPE' : code;
    return this.#changed();
  }

  pause() {
    this.isReading = false;
    return this;
  }

  resume() {
    this.isReading = true;
    return this.take();
  }

  /** Acknowledges up to `most` bytes. As in Linux, the gateway hears of it only if that frees a full buffer or ends it. */
  take(most = Number.POSITIVE_INFINITY) {
    if (this.failure !== null) return this;
    const wasFull = !this.writable;
    this.#taken.push(this.#outgoing.subarray(0, most));
    this.#outgoing = this.#outgoing.subarray(most);
    if (this.#isShutDown && this.#outgoing.length === 0) this.ending ??= 'fin';
    return wasFull || this.ending !== null ? this.#changed() : this;
  }

  #changed() {
    queueMicrotask(() => this.owner?.hostChanged());
    return this;
  }
}

/** A UDP or ping socket. */
class ScriptedDatagrams {
  isOpen = true;
  /** `{ text, payload, address, port, local, ttl, trafficClass, dontFragment }` for each. */
  sent = [];

  constructor(owner, port) {
    this.owner = owner;
    this.port = port;
  }

  send(packet, { address, port, local }, fields) {
    if (!this.isOpen) throw new Error('The gateway sent on a closed socket');
    const payload = mbuf_copydata(packet);
    mbuf_freem(packet);
    this.sent.push({ text: `${payload}`, payload, address: `${address}`, port, local: local && `${local}`, ...fields });
  }

  close() {
    this.isOpen = false;
  }

  /** A datagram arrives from a peer. */
  receive(bytes, address, port, { local, ...fields } = {}) {
    const from = { ...endpoint(address, port), local: local === undefined ? null : IpAddress.parse(local) };
    this.owner.received(mbuf_frombytes(Buffer.from(bytes)), from, { ttl: 64, trafficClass: 0, ...fields });
  }

  /** The last datagram was not delivered. `icmp` is `[type, code, sender]`. */
  fail(code, icmp = null, mtu = 0) {
    const { address, port, payload: quote } = this.sent.at(-1);
    const message = icmp && { type: icmp[0], code: icmp[1], sender: IpAddress.parse(icmp[2]) };
    this.owner.failed({ remote: endpoint(address, port), code, mtu, icmp: message, quote });
  }
}

export class ScriptedHost {
  ephemeralPorts = 28_000;
  sharesSockets = true;
  /** All that were ever opened, in order. A stream also has the `address` and `port` that it was dialled to. */
  streams = [];
  sockets = [];
  /** The owners of the TCP listeners, by port. */
  listeners = new Map();
  /** How many sockets may be open before the next fails with `shortage`. */
  descriptors = Number.POSITIVE_INFINITY;
  shortage = 'EMFILE';
  /** Called with each new stream. */
  onConnect = (stream) => stream.accept();

  get open() {
    return [...this.streams, ...this.sockets].filter(({ isOpen }) => isOpen).length + this.listeners.size;
  }

  get #hasRunOut() {
    return Number.isFinite(this.descriptors) && this.open >= this.descriptors;
  }

  connect(address, port) {
    if (this.#hasRunOut) return this.shortage;
    const stream = Object.assign(new ScriptedStream(), { address: `${address}`, port });
    this.streams.push(stream);
    this.onConnect(stream);
    return stream;
  }

  async listen(_, port, owner) {
    this.listeners.set(port, owner);
    return { port, close: () => this.listeners.delete(port) };
  }

  /** A client connects to a published port. */
  dial(port, address = '203.0.113.7') {
    const stream = new ScriptedStream().accept();
    this.streams.push(stream);
    this.listeners.get(port).accepted(stream, endpoint(address, 40_000 + this.streams.length));
    return stream;
  }

  openDatagrams(_protocol, _family, owner) {
    return this.#hasRunOut ? this.shortage : this.#add(owner, 32_768 + this.sockets.length);
  }

  async bind(_, port, owner) {
    return this.#add(owner, port);
  }

  #add(owner, port) {
    this.sockets.push(new ScriptedDatagrams(owner, port));
    return this.sockets.at(-1);
  }

  close() {}
}
