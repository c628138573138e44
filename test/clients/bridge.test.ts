import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import * as tapkit from '../../src/index.js';
import { StationTable } from '../../src/wire/StationTable.js';

const { createBridge, createPair, ManualClock, mbuf_copydata, mbuf_freem, mbuf_frombytes, mbufPool } = tapkit;
const BROADCAST = [255, 255, 255, 255, 255, 255];
const station = (number) => [2, 0, 0, 0, number >> 8, number & 255];
const frame = (to, from, length = 46) => Buffer.from([...to, ...from, 0x88, 0xb5, ...Array(length).fill(7)]);
const turn = () => new Promise(setImmediate);
const settle = () => turn().then(turn);

/** A bridge with a host on each port. `heard` gives the number of frames that each host got since it was last asked. */
function network(ports, options) {
  const pairs = Array.from({ length: ports }, () => createPair({ mtu: 9000 }));
  const bridge = createBridge(
    pairs.map(([port]) => port.interface),
    options,
  );
  const received = pairs.map(() => []);
  const links = pairs.map(([, host], index) => {
    const input = (packet) => {
      received[index].push(mbuf_copydata(packet));
      mbuf_freem(packet);
    };
    const link = host.interface.attachClient({ input, detached() {} }, 'Host');
    link.setPromiscuous(true);
    return link;
  });
  onTestFinished(async () => {
    for (const part of [bridge, ...pairs.flat()]) await part.close();
    expect(mbufPool.stats().inUse.mbufs).toBe(0);
  });
  const send = async (port, bytes) => {
    links[port].output(mbuf_frombytes(bytes));
    await settle();
    return received.map((frames) => frames.splice(0).filter((got) => got.equals(bytes)).length);
  };
  return { bridge, pairs, send };
}

test('floods what is unknown, forwards what is known, and follows a station that moves', async () => {
  const { bridge, send } = network(3);
  expect(await send(0, frame(station(2), station(1)))).toEqual([0, 1, 1]);
  expect(await send(1, frame(station(1), station(2)))).toEqual([1, 0, 0]);
  expect(await send(0, frame(station(2), station(1)))).toEqual([0, 1, 0]);
  expect(await send(2, frame(BROADCAST, station(2)))).toEqual([1, 1, 0]);
  expect(await send(0, frame(station(2), station(1)))).toEqual([0, 0, 1]);
  expect(await send(0, frame(station(1), station(3)))).toEqual([0, 0, 0]);
  expect(bridge.counters()).toEqual({
    forwarded: 3,
    flooded: 2,
    stations: 3,
    notLearned: 0,
    drops: { sameSegment: 1 },
  });
});

test('drops and counts frames from a group or zero address, and with nowhere to go', async () => {
  const { bridge, pairs, send } = network(2);
  expect(await send(0, frame(station(2), BROADCAST))).toEqual([0, 0]);
  expect(await send(0, frame(station(2), [0, 0, 0, 0, 0, 0]))).toEqual([0, 0]);
  await send(1, frame(station(1), station(2)));
  await pairs[1][0].close();
  await send(0, frame(station(2), station(1)));
  expect(bridge.interfaces).toEqual([pairs[0][0].interface]);
  expect(bridge.counters()).toMatchObject({ stations: 1, drops: { invalidSource: 2, noOtherPort: 1 } });
});

test('forgets a silent station, keeps one that talks, and needs no timer once empty', async () => {
  const clock = new ManualClock();
  const { bridge, send } = network(3, { clock, ageingTime: 8000 });
  await send(0, frame(station(2), station(1)));
  await send(1, frame(station(1), station(2)));
  clock.advance(7999);
  expect(await send(0, frame(station(2), station(1)))).toEqual([0, 1, 0]);
  clock.advance(1001);
  expect(bridge.counters().stations).toBe(1);
  expect(await send(0, frame(station(2), station(1)))).toEqual([0, 1, 1]);
  clock.advance(9000);
  expect([bridge.counters().stations, clock.pendingTimers]).toEqual([0, 0]);
});

test('a full table keeps its stations, and floods for the rest', async () => {
  const { bridge, send } = network(3, { maxStations: 4 });
  for (let number = 1; number <= 10; number++) await send(0, frame(BROADCAST, station(number)));
  expect(bridge.counters()).toMatchObject({ stations: 4, notLearned: 6 });
  expect(await send(1, frame(station(4), station(99)))).toEqual([1, 0, 0]);
  expect(await send(1, frame(station(5), station(99)))).toEqual([1, 0, 1]);
});

test('a flood shares its cluster, and copies nothing', async () => {
  const { send } = network(4);
  const bytes = frame(BROADCAST, station(1), 8000);
  const before = mbufPool.stats().bytesCopied;
  expect(await send(0, bytes)).toEqual([0, 1, 1, 1]);
  // The sender copies the frame in, and three hosts copy it out.
  expect(mbufPool.stats().bytesCopied - before).toBe(4 * bytes.length);
});

test.each([46, 8000])('a stalled port has a bounded queue, and the others keep talking (%i bytes)', async (length) => {
  const { bridge, pairs, send } = network(3);
  const [stalled] = pairs[2];
  vi.spyOn(stalled.controller, 'outputPacket').mockReturnValue(tapkit.kIOOQReturnStall);
  for (let count = 0; count < 1500; count++) {
    expect(await send(count % 2, frame(BROADCAST, station(count % 2), length))).toEqual([
      count % 2,
      1 - (count % 2),
      0,
    ]);
  }
  const queued = stalled.controller.getOutputQueue().getSize();
  const dropped = (stalled.counters().drops.queueFull ?? 0) + (bridge.counters().drops.portCongested ?? 0);
  expect(queued).toBeLessThanOrEqual(1024);
  expect(queued + dropped).toBe(1500);
});

test('refuses what cannot be a port, and lets go of the rest', async () => {
  const [ethernet, ip] = [createPair(), createPair({ type: 'ip' })];
  const netif = ethernet[0].interface;
  const before = tapkit.OSMetaClass.getInstanceCounts();
  expect(() => createBridge([netif, ip[0].interface])).toThrow(/no Ethernet frames/);
  expect(() => createBridge([netif, netif])).toThrow(/already/);
  expect(() => createBridge(ethernet)).toThrow(/card's `interface`/);
  expect(() => createBridge([netif], { maxStations: 0 })).toThrow(RangeError);
  expect(tapkit.OSMetaClass.getInstanceCounts()).toEqual(before);
  for (const card of [...ethernet, ...ip]) await card.close();
});

test('the station table agrees with a map', () => {
  const step = fc.tuple(
    fc.constantFrom('learn', 'learn', 'learn', 'forget', 'tick'),
    fc.nat(40),
    fc.integer({ min: 1, max: 3 }),
  );
  const property = fc.property(
    fc.integer({ min: 1, max: 30 }),
    fc.array(step, { size: 'large' }),
    (capacity, steps) => {
      const clock = new ManualClock();
      const table = new StationTable(capacity, 8, clock);
      const model = new Map();
      for (const [action, key, port] of steps) {
        if (action === 'learn') {
          const fits = model.has(key) || model.size < capacity;
          expect(table.learn(key & 3, -(key >> 2) | 0, port)).toBe(fits);
          if (fits) model.set(key, { port, at: clock.now() });
        } else if (action === 'forget') table.forget(port);
        else clock.advance(port);
        for (const [known, entry] of model) {
          if ((action === 'forget' && entry.port === port) || clock.now() - entry.at > 8) model.delete(known);
        }
      }
      for (let key = 0; key <= 40; key++)
        expect(table.lookUp(key & 3, -(key >> 2) | 0)).toBe(model.get(key)?.port ?? 0);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 200 });
});
