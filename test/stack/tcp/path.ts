/** A hard path between two stacks, on a manual clock. */
import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import * as t from '../../../src/index.js';
import { createRandom, repair } from '../../fuzz/mutate.js';

const TCP = 34;
const OPTION_KINDS = { sack: 4, timestamps: 8 };

/** Overwrites an option of an IPv4 SYN with no-operations. */
function strip(frame, kind) {
  if (frame.readUint16BE(12) !== 0x800 || frame[23] !== 6 || !(frame[TCP + 13] & 2)) return;
  for (let at = TCP + 20; at < frame.length && frame[at] !== 0; ) {
    const length = frame[at] === 1 ? 1 : frame[at + 1];
    if (frame[at] === kind) frame.fill(1, at, at + length);
    at += length;
  }
  repair(frame);
}

/**
 * One direction. Rates are in Mbit/s, and `rate` and `mtu` may be functions of the time. `queue` is in bytes, and by
 * default 50 ms at the first rate. A `policer` has a rate and a bucket of 128 KB, and no queue.
 */
function wire(clock, link, path, random) {
  const now = (setting) => (typeof setting === 'function' ? setting(clock.now()) : setting);
  const { delay = 10, rate = 1000, queue = now(rate) * 125 * 50, loss = 0, reorder = 0, policer, mtu = 1500 } = path;
  const state = { bytes: 0, largest: 0, busyUntil: 0, tokens: 128_000, filledAt: 0 };
  const policed = (length) => {
    state.tokens = Math.min(128_000, state.tokens + (clock.now() - state.filledAt) * policer * 125);
    state.filledAt = clock.now();
    if (state.tokens < length) return true;
    state.tokens -= length;
    return false;
  };
  state.carry = (frame) => {
    state.bytes += frame.length;
    if (path.without) strip(frame, OPTION_KINDS[path.without]);
    const start = Math.max(state.busyUntil, clock.now());
    if (frame.length - 14 > now(mtu) || random(1e6) < loss * 1e6 || (policer && policed(frame.length))) return;
    if ((start - clock.now()) * now(rate) * 125 > queue) return;
    state.largest = Math.max(state.largest, frame.length - 14);
    state.busyUntil = start + frame.length / (now(rate) * 125);
    const late = random(1e6) < reorder * 1e6 ? 2 : 0;
    const arrive = () => link.output(t.mbuf_frombytes(frame));
    clock.createTimer(arrive).arm(state.busyUntil + delay + late - clock.now());
  };
  return state;
}

/** Connects a sender to a receiver across the path. `run(ms)` sends for that long, up to `total` bytes in all. */
export async function across(path, { total = Number.POSITIVE_INFINITY, host = '10.0.0.2' } = {}) {
  const clock = new t.ManualClock();
  const pairs = [0, 1].map(() => t.createPair({ clock, offload: [true, false] }));
  const wires = [];
  const links = pairs.map(([, card], side) => {
    const input = (m) => {
      wires[side].carry(t.mbuf_copydata(m));
      t.mbuf_freem(m);
    };
    return card.interface.attachClient({ input, detached() {} }, 'Path');
  });
  for (const [side, link] of links.entries()) {
    link.setPromiscuous(true);
    wires.push(wire(clock, links[1 - side], path, createRandom(side + 1)));
  }
  const [sender, receiver] = await Promise.all(
    pairs.map(([card], side) =>
      t.createStack(card.interface, {
        addresses: [`10.0.0.${side + 1}/24`, `fd00::${side + 1}/64`],
        dadWait: 0,
        clock,
      }),
    ),
  );
  onTestFinished(() => Promise.all([sender, receiver, ...pairs.flat()].map((part) => part.close())));

  let received = 0;
  const count = (length) => {
    received += length;
  };
  const onread = { buffer: Buffer.alloc(65_536), callback: count };
  await once(receiver.createServer({ onread }, (socket) => socket.on('error', () => {})).listen(80), 'listening');
  const socket = sender.connect({ host, port: 80, immutableWrites: true });
  const block = Buffer.alloc(50_000);
  const pump = () => {
    while (socket.bytesWritten < total && socket.write(block));
  };
  socket.on('drain', pump).on('connect', pump);

  return async (milliseconds) => {
    const before = { received, bytes: wires[0].bytes };
    wires[0].largest = 0;
    for (let time = 0; time < milliseconds && received < total; time++) {
      clock.advance(1);
      await new Promise(setImmediate);
    }
    const delivered = received - before.received;
    const cost = (wires[0].bytes - before.bytes) / delivered;
    return {
      delivered,
      rate: delivered / 125 / milliseconds,
      cost,
      largest: wires[0].largest,
      ...sender.counters().tcp,
    };
  };
}
