/** A gateway on a scripted host side, with a stack as its guest, on one manual clock. Nothing here needs root. */
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';
import { startGateway } from '../../src/gateway/Gateway.js';
import { HOST_NETWORK } from '../../src/gateway/internals.js';
import { createPair, createStack, ManualClock, mbuf_freem, mbuf_frombytes, mbufPool } from '../../src/index.js';
import { mbuf_copydata } from '../../src/mbuf/copy.js';
import { kIONetworkLinkActive, kIONetworkLinkValid } from '../../src/network/constants.js';
import { ScriptedHost } from './scripted-host.js';

export const SERVER = { 4: '198.51.100.1', 6: '2001:db8::1' };
const FIXED = { addresses: ['10.0.2.15/24', 'fd74:6170:6b69::15/64'], gateway: ['10.0.2.2', 'fd74:6170:6b69::2'] };

/** Bytes that differ from place to place, and from seed to seed. */
export function pattern(length, seed = 0, start = 0) {
  const bytes = Buffer.allocUnsafe(length);
  for (let i = 0; i < length; i++) bytes[i] = Math.imul(start + i + seed * 7919, 0x9e3779b1) >>> 24;
  return bytes;
}

/** Follows a socket of the guest's. `ending` is null, `end` or the code of an error. */
export function watch(socket) {
  const chunks = [];
  const reader = {
    socket,
    ending: null,
    isConnected: !socket.connecting,
    get got() {
      return Buffer.concat(chunks);
    },
  };
  socket.on('data', (chunk) => chunks.push(chunk));
  socket.on('connect', () => Object.assign(reader, { isConnected: true }));
  socket.on('end', () => Object.assign(reader, { ending: reader.ending ?? 'end' }));
  socket.on('error', ({ code }) => Object.assign(reader, { ending: reader.ending ?? code }));
  return reader;
}

/** `setUp` changes the host side before the gateway starts. Call `close` when done; `startLab` does that by itself. */
export async function openLab({ setUp, ...options } = {}) {
  const clock = new ManualClock();
  const host = new ScriptedHost();
  const cards = createPair({ clock });
  const warnings = [];
  const logger = { debug() {}, info() {}, error() {}, warn: (_, message) => warnings.push(message) };
  setUp?.(host);
  const gateway = await startGateway(cards[0].interface, { clock, logger, ...options, [HOST_NETWORK]: host });
  const stacks = [];
  const lab = {
    clock,
    host,
    cards,
    gateway,
    warnings,
    guest: null,
    /** `[flow, result]` for each flow that has ended. */
    ended: [],
    reasons: () => lab.ended.map(([, { reason }]) => reason),
    /** Lets all the work that needs no time happen. */
    async settle() {
      for (let quiet = 0, seen = -1; quiet < 3; await nextTurn()) {
        const frames = cards[0].counters().inputPackets + cards[1].counters().inputPackets;
        quiet = frames === seen ? quiet + 1 : 0;
        seen = frames;
      }
    },
    /** Runs the clock for this many milliseconds, in about so many steps. */
    async wait(time, steps = 200) {
      const start = clock.now();
      await lab.until(
        () => clock.now() >= start + time,
        time,
        (left) => Math.min(left, 1 + time / steps),
      );
    },
    /** Runs the clock until `check` holds, and fails if that takes longer than `limit`. */
    async until(check, limit = 60_000, stepOf = (left) => 1 + (limit - left) / 20) {
      const end = clock.now() + limit;
      for (await lab.settle(); !check(); await lab.settle()) {
        if (clock.now() > end) throw new Error(`After ${limit} ms, this is still false: ${check}`);
        clock.advance(stepOf(end - clock.now()));
      }
    },
    /** Runs the clock until a promise settles. */
    async result(promise, limit) {
      let isSettled = false;
      const note = () => {
        isSettled = true;
      };
      promise.then(note, note);
      await lab.until(() => isSettled, limit);
      return promise;
    },
    /** Puts a guest on the link. */
    async boot(settings = FIXED) {
      lab.guest = await lab.result(createStack(cards[1].interface, { dadWait: 0, clock, ...settings }));
      stacks.push(lab.guest);
      return lab.guest;
    },
    setLink(isUp, ends = cards) {
      const status = kIONetworkLinkValid | (isUp ? kIONetworkLinkActive : 0);
      for (const card of ends) card.controller.setLinkStatus(status);
    },
    /** Starts a connection of the guest's. */
    dial: (port = 80, address = SERVER[4]) => watch(lab.guest.connect({ port, host: address, allowHalfOpen: true })),
    /** Resolves to the two ends of a connection: what `watch` gives, and the scripted stream. */
    async connect(port, address) {
      const near = lab.dial(port, address);
      await lab.until(() => near.isConnected);
      return [near, host.streams.at(-1)];
    },
    /** Resolves to `connected`, or to the code that the guest's `connect` fails with. */
    async attempt(port, address) {
      const near = lab.dial(port, address);
      await lab.until(() => near.isConnected || near.ending !== null, 200_000);
      return near.isConnected ? 'connected' : near.ending;
    },
    /** A UDP socket of the guest's. `heard` has `TEXT ADDRESS PORT` for each datagram. */
    async udp(family = 4, port = 0) {
      const socket = lab.guest.createSocket(`udp${family}`).bind(port);
      const heard = [];
      socket.on('message', (message, from) => heard.push(`${message} ${from.address} ${from.port}`));
      const say = (text, toPort = 53, address = SERVER[family]) => {
        socket.send(text, toPort, address);
        return lab.settle();
      };
      await lab.settle();
      return { socket, heard, say };
    },
    /** Records the frames that the gateway sends from now on, without their Ethernet headers. */
    record() {
      const packets = [];
      cards[1].interface.addTap({ packet: (m, way) => way === 'in' && packets.push(mbuf_copydata(m, 14)) });
      return packets;
    },
    /** Sends an IP packet to the gateway, as if from the guest. */
    inject(packet) {
      const macs = cards.map((card) => Buffer.from(card.mac.replaceAll(':', ''), 'hex'));
      const type = Buffer.from(packet[0] >> 4 === 4 ? '0800' : '86dd', 'hex');
      wire.output(mbuf_frombytes(Buffer.concat([...macs, type, packet])));
    },
    /** Every socket of the host side and every mbuf must have come back. */
    async close() {
      await gateway.close();
      await Promise.all([...stacks, ...cards].map((part) => part.close()));
      await nextTurn();
      expect({ sockets: host.open, mbufs: mbufPool.stats().inUse.mbufs }).toEqual({ sockets: 0, mbufs: 0 });
    },
  };
  const wire = cards[1].interface.attachClient({ input: (packet) => mbuf_freem(packet) });
  gateway.on('flowEnd', (...values) => lab.ended.push(values));
  return lab;
}

/** A lab whose guest has fixed addresses. With `guest: false` it has none yet. */
export async function startLab({ guest = true, ...options } = {}) {
  const lab = await openLab(options);
  onTestFinished(() => lab.close());
  if (guest) await lab.boot();
  return lab;
}
