/** The relay under random writes, pauses, half-closes, resets, errors, outages and loss. */
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { openLab, pattern, SERVER, watch } from './lab.js';

const FLOWS = 3;
const size = fc.oneof(fc.integer({ min: 1, max: 3000 }), fc.integer({ min: 1, max: 200_000 }));
const action = (weight, kind, value = fc.constant(0)) => ({
  weight,
  arbitrary: fc.record({ kind: fc.constant(kind), flow: fc.nat(FLOWS - 1), value }),
});
const steps = fc.array(
  fc.oneof(
    action(6, 'guestWrites', size),
    action(6, 'hostWrites', size),
    action(2, 'guestPauses'),
    action(2, 'hostPauses'),
    action(2, 'guestResumes'),
    action(2, 'hostResumes'),
    action(2, 'hostTakes', size),
    action(2, 'guestEnds'),
    action(2, 'hostEnds'),
    action(1, 'guestResets'),
    action(1, 'hostFails', fc.constantFrom('ECONNRESET', 'ETIMEDOUT', 'EHOSTUNREACH')),
    action(1, 'outage', fc.integer({ min: 1, max: 8000 })),
    action(8, 'wait', fc.integer({ min: 0, max: 400 })),
  ),
  { minLength: 10, maxLength: 50, size: 'max' },
);

/** One flow, and what each side has written to it. */
class Model {
  guest = { written: 0, hasEnded: false, hasFailed: false };
  host = { written: 0, hasEnded: false, hasFailed: false };
  /** What the gateway had acknowledged when the guest reset the connection. */
  acknowledged = 0;

  constructor(seed, near, far) {
    Object.assign(this, { seed, near, far });
  }

  guestWrites(length) {
    if (!this.near.socket.writable) return;
    this.near.socket.write(pattern(length, this.seed, this.guest.written));
    this.guest.written += length;
  }

  hostWrites(length) {
    if (this.host.hasEnded || this.host.hasFailed) return;
    this.far.send(pattern(length, -this.seed, this.host.written));
    this.host.written += length;
  }

  guestPauses = () => this.near.socket.pause();
  hostPauses = () => this.far.pause();
  guestResumes = () => this.near.socket.resume();
  hostResumes = () => this.far.resume();
  hostTakes = (length) => this.far.take(length);

  guestEnds() {
    this.guest.hasEnded ||= this.near.socket.writable;
    if (this.near.socket.writable) this.near.socket.end();
  }

  hostEnds() {
    this.host.hasEnded ||= !this.host.hasFailed;
    if (!this.host.hasFailed) this.far.end();
  }

  guestResets() {
    if (this.near.socket.destroyed) return;
    this.guest.hasFailed = true;
    this.acknowledged = this.near.socket.bytesAcknowledged;
    this.near.socket.resetAndDestroy();
  }

  hostFails(code) {
    this.host.hasFailed = true;
    this.far.fail(code);
  }

  /** Under loss, the guest's stack may give up on a socket that has closed, after a minute without progress. */
  check(guestMayGiveUp) {
    const { near, far, guest, host, seed } = this;
    expect(near.got.equals(pattern(near.got.length, -seed)), 'the guest read a prefix').toBe(true);
    expect(far.got.equals(pattern(far.got.length, seed)), 'the host read a prefix').toBe(true);
    if (near.ending === 'end') expect({ ...host, written: near.got.length, hasEnded: true }).toEqual(host);
    if (far.ending === 'fin') expect({ ...guest, written: far.got.length, hasEnded: true }).toEqual(guest);
    if (guestMayGiveUp && near.ending === 'end' && far.ending === 'reset') return;
    if (!guest.hasFailed && !host.hasFailed) expect([near.ending, far.ending]).toEqual(['end', 'fin']);
    if (!host.hasFailed) expect(far.got.length, 'acknowledged bytes').toBeGreaterThanOrEqual(this.acknowledged);
    // A socket of Node's kind drops what it has not read when a write fails, and what it has buffered at any error.
    if (guest.hasFailed || guest.written > 0) return;
    expect(near.socket.bytesRead, 'bytes before the failure').toBe(host.written);
  }
}

/** The first two flows are outbound, one in each family, and the third comes through a published port. */
async function openFlows(lab) {
  const ends = [];
  // Loss may take all three tries to resolve a neighbour, and then the connection is tried again.
  for (const address of [SERVER[4], SERVER[6]]) {
    let near = null;
    while (!near?.isConnected) {
      near = lab.dial(80, address);
      await lab.until(() => near.isConnected || near.ending !== null, 200_000);
    }
    ends.push([near, lab.host.streams.at(-1)]);
  }
  let far = null;
  lab.guest.createServer({ allowHalfOpen: true }, (socket) => ends.push([watch(socket), far])).listen(22, '0.0.0.0');
  while (ends.length < FLOWS) {
    far = lab.host.dial(2222);
    await lab.until(() => ends.length === FLOWS || far.ending !== null, 200_000);
  }
  return ends.map(([near, far], index) => new Model(index + 1, near, far));
}

test('each reader gets a prefix of what was written, a clean end only after all of it, and nothing is left', async () => {
  const property = fc.asyncProperty(steps, fc.constantFrom(0, 0, 2, 8), fc.nat(1000), async (list, loss, seed) => {
    const impairment = loss === 0 ? undefined : { loss: `${loss}%`, delay: '2ms', seed };
    const lab = await openLab({ impairment, publish: [{ hostPort: 2222, guestPort: 22 }] });
    try {
      await lab.boot();
      const flows = await openFlows(lab);
      const openedAt = lab.clock.now();
      for (const { kind, flow, value } of list) {
        if (kind === 'outage') lab.setLink(false);
        if (kind === 'outage' || kind === 'wait') await lab.wait(value, 8);
        else flows[flow][kind](value);
        if (kind === 'outage') lab.setLink(true);
      }
      for (const flow of flows)
        for (const kind of ['guestResumes', 'hostResumes', 'guestEnds', 'hostEnds']) flow[kind]();
      const isOver = () => lab.gateway.flows().length === 0 && flows.every(({ near }) => near.socket.destroyed);
      await lab.until(isOver, 1_200_000);
      for (const flow of flows) flow.check(loss > 0 && lab.clock.now() - openedAt >= 60_000);
      expect(lab.host.streams.filter(({ isOpen }) => isOpen)).toEqual([]);
      await lab.until(() => lab.gateway.counters().stack.tcp.connections === 0, 1_200_000);
    } finally {
      await lab.close();
    }
  });
  await fc.assert(property, { seed: Number(process.env.FUZZ_SEED ?? 1), numRuns: 100 });
});
