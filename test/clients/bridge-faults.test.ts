/** A bridge whose faults change while frames cross it. */
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import * as t from '../../src/index.js';
import { offloaded, PLAIN, pattern } from '../offload/model.js';

const turn = () => new Promise(setImmediate);

/** Two stations on a bridge. `send(side)` sends the next numbered frame, and `got[side]` has the numbers that came. */
function openBridge(options) {
  const clock = new t.ManualClock();
  const pairs = [t.createPair({ clock }), t.createPair({ clock })];
  const ports = pairs.map(([, inner]) => inner.interface);
  const bridge = t.createBridge(ports, { clock, ...options });
  const [got, sent] = [
    [[], []],
    [0, 0],
  ];
  const links = pairs.map(([outer], side) => {
    const input = (packet) => {
      got[side].push(t.mbuf_copydata(packet).readUInt32BE(14));
      t.mbuf_freem(packet);
    };
    const link = outer.interface.attachClient({ input });
    link.setPromiscuous(true);
    return link;
  });
  const send = (side, size = 60) => {
    const frame = Buffer.alloc(size);
    frame.fill(0xff, 0, 6).set([2, side], 6);
    frame.writeUInt32BE(sent[side]++, 14);
    links[side].output(t.mbuf_frombytes(frame));
  };
  const close = async () => {
    for (const part of [bridge, ...pairs.flat()]) await part.close();
    expect([t.mbufPool.stats().inUse.mbufs, clock.pendingTimers]).toEqual([0, 0]);
  };
  return { clock, bridge, ports, links, got, sent, send, close };
}

function startBridge(options) {
  const lab = openBridge(options);
  onTestFinished(lab.close);
  return lab;
}

test('faults replace those from the start, for one port or for all, and a wrong call changes nothing', async () => {
  const { bridge, ports, got, send } = startBridge({ impairment: { loss: 1 } });
  const passes = async () => {
    for (const side of [0, 1]) send(side);
    await turn();
    return got.map((list) => list.splice(0).length);
  };
  bridge.setImpairment(null, { port: ports[0] });
  expect(await passes()).toEqual([1, 0]);
  bridge.setImpairment({ duplicate: 1 }, { port: ports[1].name });
  expect(() => bridge.setImpairment({ loss: 1 }, { port: 'en99' })).toThrow(
    /^port must be one of en\d+, en\d+, not en99/,
  );
  expect(() => bridge.setImpairment({ loss: 1, rate: 'fast' })).toThrow(/^rate: /);
  expect(await passes()).toEqual([1, 2]);
  bridge.setImpairment(null);
  expect(await passes()).toEqual([1, 1]);
  expect(bridge.counters().impairment).toMatchObject([{ drops: {} }, { drops: { loss: 1 }, duplicated: 1 }]);
});

test('a frame under way keeps its time under slower faults, and arrives sooner under quicker ones', async () => {
  const { bridge, clock, got, send } = startBridge();
  const arrived = async (time) => {
    await turn();
    clock.advance(time);
    await turn();
    return got[1].length;
  };
  const counts = [];
  for (const delay of [500, 10]) {
    bridge.setImpairment({ delay: 100 });
    send(0);
    await turn();
    bridge.setImpairment({ delay });
    counts.push(await arrived(Math.min(delay, 100) - 1), await arrived(1));
  }
  expect(counts).toEqual([0, 1, 1, 2]);
});

test('a tap may change the faults between the segments of one packet', async () => {
  const { bridge, clock, ports, links, got } = startBridge({ impairment: { reorder: 1 } });
  ports[1].addTap({ packet: () => bridge.setImpairment({ delay: 5 }) });
  links[0].output(offloaded(PLAIN, pattern(9000), 1000));
  await turn();
  clock.advance(100);
  await turn();
  expect(got[1]).toHaveLength(9);
});

test('under any changes, frames keep their order unless reordering is on, and each is delivered or counted', async () => {
  const share = fc.constantFrom(0.1, 0.5, 1);
  const time = fc.integer({ min: 0, max: 80 });
  const faults = fc.record(
    {
      delay: time,
      jitter: time,
      loss: share,
      duplicate: share,
      reorder: share,
      rate: fc.constantFrom(1e5, 1e7),
      limit: fc.integer({ min: 1, max: 9 }),
    },
    { requiredKeys: [] },
  );
  const step = fc.record({
    options: fc.option(faults),
    port: fc.option(fc.nat(1)),
    burst: fc.nat(150),
    pause: fc.nat(40),
    settles: fc.boolean(),
  });
  const check = async (steps, mayReorder, closesEarly) => {
    const { bridge, clock, ports, got, sent, send, close } = openBridge();
    for (const [seed, { options, port, burst, pause, settles }] of steps.entries()) {
      const reorder = mayReorder ? options?.reorder : 0;
      bridge.setImpairment(options && { ...options, reorder, seed }, { port: ports[port] });
      for (let i = 0; i < burst; i++) send(i % 2, 60 + ((i * 211) % 1400));
      if (settles) await turn();
      clock.advance(pause);
      if (!settles) await null;
    }
    for (let i = 0; i < 3; i++) {
      await turn();
      if (closesEarly) await bridge.close();
      clock.advance(10_000);
    }
    await turn();
    for (const side of [0, 1]) {
      const { duplicated = 0, drops = {} } =
        bridge.counters().impairment?.find(({ name }) => name === ports[side].name) ?? {};
      const dropped = [drops, ports[side].counters().drops].flatMap(Object.values).reduce((sum, each) => sum + each, 0);
      expect(got[side].length + dropped).toBe(sent[1 - side] + duplicated);
      if (!mayReorder) expect(got[side]).toEqual(got[side].toSorted((a, b) => a - b));
    }
    await close();
  };
  const property = fc.asyncProperty(fc.array(step, { maxLength: 20, size: 'max' }), fc.boolean(), fc.boolean(), check);
  await fc.assert(property, { seed: 19, numRuns: 150 });
});
