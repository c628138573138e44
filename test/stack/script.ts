/** A stack on a scripted link and a manual clock: a frame goes in, and the exact frames that come out are checked. */
import { expect, onTestFinished } from 'vitest';
import { ManualClock } from '../../src/base/clock.js';
import { mbuf_concatenate, mbuf_copym } from '../../src/mbuf/chain.js';
import { mbuf_copydata, mbuf_frombytes } from '../../src/mbuf/copy.js';
import { mbuf_freem } from '../../src/mbuf/mbuf.js';
import { mbuf_set_offload } from '../../src/mbuf/offload.js';
import { mbufPool } from '../../src/mbuf/pool.js';
import { finishChecksum } from '../../src/offload/packet-sum.js';
import { createStack } from '../../src/sockets/Stack.js';
import { checksum } from '../fuzz/mutate.js';
import { hex, isAt, OUR_MAC, PEER_MAC, V4, V6, whoHas } from './frames.js';

export const turn = () => new Promise(setImmediate);

/** Both a `DataLink` and the interface that hands it out. */
export class FakeLink {
  name = 'eth0';
  type = 'ethernet';
  address = hex(OUR_MAC);
  mtu = 1500;
  active = true;
  offloads = 0;
  writable = true;
  closed = false;
  groups = [];
  sent = [];
  client = null;

  constructor(fields = {}) {
    Object.assign(this, fields.type === 'ip' ? { address: hex('') } : {}, fields);
  }

  attachClient(client) {
    this.client = client;
    return this;
  }

  output(packet) {
    const finished = finishChecksum(packet);
    this.sent.push(mbuf_copydata(finished));
    mbuf_freem(finished);
  }

  addMulticast(mac) {
    this.groups.push(Buffer.from(mac).toString('hex'));
  }

  removeMulticast(mac) {
    this.groups.splice(this.groups.indexOf(Buffer.from(mac).toString('hex')), 1);
  }

  close() {
    this.closed = true;
  }

  /** Receives a frame, as a chain if there are `cuts`. A `readOnly` one must come back unchanged. */
  input(frame, { cuts = [], readOnly = false, offload = {} } = {}) {
    const ends = [...cuts, frame.length];
    const [packet, ...rest] = ends.map((end, i) => mbuf_frombytes(frame.subarray(ends[i - 1] ?? 0, end)));
    for (const piece of rest) mbuf_concatenate(packet, piece);
    mbuf_set_offload(packet, offload);
    const witness = readOnly ? mbuf_copym(packet) : null;
    this.client.input(packet);
    this.client.inputDone();
    if (witness === null) return;
    const after = mbuf_copydata(witness);
    mbuf_freem(witness);
    if (!after.equals(frame)) throw new Error('A read-only packet was written to');
  }

  change(fields) {
    Object.assign(this, fields);
    this.client.changed();
  }

  take() {
    return this.sent.splice(0);
  }

  /** Exactly these frames have gone out since the last look, apart from the identification, which is random. */
  expect(...frames) {
    const show = (frame) => withoutIdentification(frame, this.type === 'ip' ? 0 : 14).toString('hex');
    expect(this.take().map(show)).toEqual(frames.map(show));
  }
}

function withoutIdentification(frame, start) {
  const copy = Buffer.from(frame);
  const packet = copy.subarray(start);
  if (packet[0] >> 4 === 6 && packet[6] === 44) packet.fill(0, 44, 48);
  if (packet[0] >> 4 === 4 && checksum(packet.subarray(0, (packet[0] & 15) * 4)) === 0)
    packet.fill(0, 4, 6).fill(0, 10, 12);
  return copy;
}

/** Closes `stack` when the test ends, and checks that nothing is left of it. */
export function closeAtEnd(stack, clock) {
  onTestFinished(async () => {
    await stack.close();
    expect({ mbufs: mbufPool.stats().inUse.mbufs, timers: clock.pendingTimers }).toEqual({ mbufs: 0, timers: 0 });
  });
}

/** A dual-stack host that has finished its start-up chatter. It knows the peer, its gateway, unless `strangers`. */
export async function createHost({ link: fields = {}, strangers = false, ...options } = {}) {
  const clock = new ManualClock();
  const link = new FakeLink(fields);
  const defaults = { addresses: ['10.0.0.2/24', 'fd00::2/64'], gateway: [V4.peer, V6.peer], dadWait: 0 };
  const stack = await createStack(link, { ...defaults, clock, ...options });
  closeAtEnd(stack, clock);
  clock.advance(1000);
  for (const { us, peer } of strangers || link.type === 'ip' ? [] : [V4, V6]) {
    link.input(whoHas(us, peer, PEER_MAC));
    link.input(isAt(peer, PEER_MAC, us, OUR_MAC));
  }
  link.take();
  return {
    stack,
    link,
    clock,
    drops: () => stack.counters().drops,
    /** A bound socket that collects its `messages` as `{ text, ...rinfo }`, and its `errors` as codes. */
    socket(type, binding = { port: 5000 }) {
      const socket = Object.assign(stack.createSocket(type), { messages: [], errors: [] });
      socket.on('message', (bytes, remote) => socket.messages.push({ text: bytes.toString('latin1'), ...remote }));
      return socket.on('error', (error) => socket.errors.push(error.code)).bind(binding);
    },
  };
}

export const texts = (socket) => socket.messages.map(({ text }) => text);
/** Resolves to the code of a send's error, or to the number of bytes sent. */
export const send = (socket, ...args) =>
  new Promise((resolve) => socket.send(...args, (error, bytes) => resolve(error?.code ?? bytes)));
/** Resolves to the code of a promise's rejection. */
export const codeOf = (promise) =>
  promise.then(
    () => 'fulfilled',
    (error) => error.code,
  );
export const withCode = (code) => expect.objectContaining({ code });
