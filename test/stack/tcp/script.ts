/** Makes protocol tests read as scripts: TCP on a fake IP layer and a manual clock, with the test as its peer. */
import { expect, onTestFinished } from 'vitest';
import { ManualClock } from '../../../src/base/clock.js';
import { runWork } from '../../../src/base/dispatch.js';
import { silentLogger } from '../../../src/base/logger.js';
import { mbuf_copydata, mbuf_frombytes } from '../../../src/mbuf/copy.js';
import { mbuf_freem } from '../../../src/mbuf/mbuf.js';
import { mbuf_get_offload, mbuf_set_offload } from '../../../src/mbuf/offload.js';
import { mbufPool } from '../../../src/mbuf/pool.js';
import { TcpLayer } from '../../../src/sockets/tcp/TcpLayer.js';
import { IpAddress } from '../../../src/wire/IpAddress.js';
import { decode, encode } from './segments.js';

const LOCAL = IpAddress.parse('10.0.0.1');
const REMOTE = IpAddress.parse('10.0.0.2');

/** Lets streams, ticks and pending work run, and the events that they leave to the next turn. */
export const settle = () => new Promise((resolve) => setImmediate(setImmediate, resolve));

/** What an interface does for a card without offloads. */
function cut({ data, seq, flags, segmentSize: size, ...rest }) {
  return Array.from({ length: Math.ceil(data.length / size) }, (_, i) => ({
    ...rest,
    segmentSize: 0,
    seq: (seq + i * size) >>> 0,
    flags: (i + 1) * size < data.length ? flags.replace(/[FP]/g, '') : flags,
    data: data.subarray(i * size, (i + 1) * size),
  }));
}

/** TCP on 10.0.0.1. When the test ends it is closed, and must leave no mbuf, timer or byte behind. */
export function createHost({ limits, ...link } = {}) {
  const clock = new ManualClock();
  const path = { interfaceIndex: 1, mtu: 1500, linkMtu: 1500, offloads: 0, writable: true, usable: true, ...link };
  const host = { clock, path, drops: {}, sent: [] };
  Object.assign(path, { local: LOCAL, remote: REMOTE, confirm() {} });
  path.send = (packet) => {
    const segment = { ...decode(mbuf_copydata(packet)), segmentSize: mbuf_get_offload(packet).segmentSize };
    host.sent.push(...(path.offloads === 0 && segment.segmentSize > 0 ? cut(segment) : [segment]));
    mbuf_freem(packet);
  };
  const ip = {
    clock,
    logger: silentLogger,
    register: (_, transport) => Object.assign(host, { transport }),
    openPath: () => path,
    isLocal: (address) => address.equals(LOCAL),
    drop(packet, reason) {
      host.drops[reason] = (host.drops[reason] ?? 0) + 1;
      if (packet !== null) mbuf_freem(packet);
    },
  };
  host.tcp = new TcpLayer(ip, limits);
  /** Delivers one batch of encoded segments. */
  host.input = (batch, checksum = 'verified') =>
    runWork(() => {
      for (const bytes of batch) {
        const packet = mbuf_frombytes(bytes);
        mbuf_set_offload(packet, { checksum });
        host.transport.input(packet, { source: REMOTE, destination: LOCAL, scope: 'local', interfaceIndex: 1 });
      }
      host.transport.inputDone();
    });
  onTestFinished(async () => {
    host.tcp.close();
    await settle();
    expect(host.tcp.counters()).toMatchObject({ connections: 0, halfOpen: 0, orphans: 0, bufferedBytes: 0 });
    expect([mbufPool.stats().inUse.mbufs, clock.pendingTimers]).toEqual([0, 0]);
  });
  return host;
}

/**
 * The far end of one connection. Sequence numbers are relative, as tcpdump shows them. Each step resolves to what
 * TCP sent, such as `PA 1:6 ack 1`; `last` is the last segment in full.
 */
export class Peer {
  localPort = 80;
  theirs = 0;
  last = null;
  win = 65535;

  constructor(host, { port = 4000, first = 7000 } = {}) {
    Object.assign(this, { host, port, first });
  }

  encode({ flags = 'A', seq = 1, ack = 1, sack, ...rest }) {
    const absolute = { seq: this.first + seq, ack: this.theirs + ack, flags, win: this.win };
    const blocks = sack?.map((block) => block.map((edge) => this.theirs + edge));
    return encode({ from: this.port, to: this.localPort, ...absolute, sack: blocks, ...rest });
  }

  /** Sends the segments as one batch. */
  send(...segments) {
    this.host.input(segments.map((segment) => this.encode(segment)));
    return this.output();
  }

  async wait(milliseconds) {
    await settle();
    this.host.clock.advance(milliseconds);
    return this.output();
  }

  /** Reports an ICMP error about the segment that started at `seq`. */
  icmp(code, seq) {
    const quote = encode({ from: this.localPort, to: this.port, seq: this.theirs + seq, ack: 0, flags: '' });
    const header = new DataView(quote.buffer, quote.byteOffset, 8);
    this.host.transport.error({ code, local: LOCAL, remote: REMOTE, header });
    return this.output();
  }

  async output() {
    await settle();
    return this.host.sent.splice(0).map((segment) => this.describe(segment));
  }

  describe(segment) {
    const { flags, data, sack = [] } = segment;
    this.last = segment;
    if (flags.includes('S')) Object.assign(this, { theirs: segment.seq, localPort: segment.from });
    const seq = (segment.seq - this.theirs) | 0;
    const mine = (number) => (number - this.first) | 0;
    return [
      `${flags} ${seq}${data.length > 0 ? `:${seq + data.length}` : ''}`,
      ...(flags.includes('A') ? [`ack ${mine(segment.ack)}`] : []),
      ...sack.map((block) => `sack ${block.map(mine).join(':')}`),
    ].join(' ');
  }
}

/** Records what a socket emits. */
export function watch(socket, read = true) {
  const seen = { events: [], text: '' };
  for (const name of ['connect', 'end', 'timeout', 'close']) socket.on(name, () => seen.events.push(name));
  socket.on('error', (error) => seen.events.push(error.code));
  if (read) socket.on('data', (chunk) => Object.assign(seen, { text: seen.text + chunk.toString('latin1') }));
  return seen;
}

/** A host with a server on port 80, and the sockets that it accepts. */
export function listening({ backlog, server: options = {}, ...rest } = {}) {
  const host = createHost(rest);
  const sockets = [];
  const server = host.tcp.createServer(options, (socket) => sockets.push(socket)).listen({ port: 80, backlog });
  return { host, server, sockets };
}

/** An accepted connection with an MSS of 1000, SACK, and by default a round trip of 100 ms. */
export async function established({ syn, first, read, roundTrip = 100, ...options } = {}) {
  const { host, server, sockets } = listening(options);
  const peer = new Peer(host, { first });
  await peer.send({ flags: 'S', seq: 0, mss: 1000, sackOk: true, ...syn });
  await peer.wait(roundTrip);
  await peer.send({ ts: syn?.ts && [syn.ts[0], peer.last.ts[0]] });
  const [socket] = sockets;
  return { host, server, sockets, peer, socket, seen: watch(socket, read) };
}

export const bytes = (length) => 'x'.repeat(length);
