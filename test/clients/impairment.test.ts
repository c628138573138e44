import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ManualClock } from '../../src/base/clock.js';
import { checkImpairment } from '../../src/clients/impairment/options.js';
import { planFor, Wire } from '../../src/clients/impairment/Wire.js';
import { mbuf_copym } from '../../src/mbuf/chain.js';
import { mbuf_copydata, mbuf_frombytes } from '../../src/mbuf/copy.js';
import { mbuf_freem, mbuf_pkthdr_len } from '../../src/mbuf/mbuf.js';
import { mbuf_get_offload } from '../../src/mbuf/offload.js';
import { mbufPool } from '../../src/mbuf/pool.js';
import { build, hex, offloaded, PLAIN, pattern, segmentsOf } from '../offload/model.js';

/** An impaired link that notes the number, time and first bytes of what comes out. */
function wire(options, keep = 4) {
  const clock = new ManualClock();
  const arrivals = [];
  const output = (packet) => {
    const bytes = mbuf_copydata(packet, 0, Buffer.allocUnsafe(Math.min(keep, mbuf_pkthdr_len(packet))));
    arrivals.push({ id: bytes.readUInt32BE(0), time: clock.now(), bytes, checksum: mbuf_get_offload(packet).checksum });
    mbuf_freem(packet);
  };
  const link = new Wire('ethernet', output, clock);
  link.follow(planFor(checkImpairment({ seed: 1, clock, ...options })));
  const frame = Buffer.alloc(9000);
  let next = 0;
  const send = (count, { size = 60, gap = 0 } = {}) => {
    for (let i = 0; i < count; i++) {
      frame.writeUInt32BE(next++);
      link.send(mbuf_frombytes(frame.subarray(0, size)));
      if (gap > 0) clock.advance(gap);
    }
  };
  onTestFinished(() => {
    link.close();
    expect(clock.pendingTimers).toBe(0);
  });
  return { link, clock, arrivals, send, ids: () => arrivals.map(({ id }) => id) };
}

function expectNear(value, target, share) {
  expect(Math.abs(value / target - 1), `${value} for ${target}`).toBeLessThan(share);
}

describe('delay', () => {
  test('without any, frames pass at once', () => {
    const { send, ids } = wire({});
    send(3);
    expect(ids()).toEqual([0, 1, 2]);
  });

  test('each frame takes exactly that long, and an idle link has no timer', () => {
    const { send, clock, arrivals } = wire({ delay: '20ms' });
    send(200, { gap: 0.25 });
    clock.advance(20);
    expect(arrivals.map(({ id, time }) => time - id * 0.25)).toEqual(Array(200).fill(20));
    expect(clock.pendingTimers).toBe(0);
  });

  test('jitter spreads evenly around it', () => {
    const { send, arrivals } = wire({ delay: 20, jitter: 5 });
    send(2000, { gap: 30 });
    const times = arrivals.map(({ id, time }) => time - id * 30).sort((a, b) => a - b);
    for (const quarter of [0, 1, 2, 3, 4]) expectNear(times[Math.min(1999, quarter * 500)], 15 + 2.5 * quarter, 0.02);
  });

  test('jitter does not reorder, even without a delay', () => {
    const { send, clock, ids } = wire({ jitter: 10 });
    send(500, { gap: 1 });
    clock.advance(10);
    expect(ids()).toEqual([...Array(500).keys()]);
  });

  test('waiting frames hold no large cluster', () => {
    const { link, send } = wire({ delay: 20 });
    send(10, { size: 9000 });
    link.send(offloaded(PLAIN, pattern(60_000), 8948));
    expect([link.counters().queued, mbufPool.stats().inUse.largeClusters]).toEqual([17, 0]);
  });
});

describe('chance', () => {
  test.each([0.05, 0.2, 0.5])('loss, duplication and reordering of %f come out as asked', (share) => {
    const count = 800 / share;
    const [lossy, doubling, shuffling] = ['loss', 'duplicate', 'reorder'].map((name) => wire({ [name]: share }));
    for (const { send } of [lossy, doubling, shuffling]) send(count);
    const late = shuffling.ids().filter((id, i, ids) => id < ids[i - 1]).length;
    for (const measured of [count - lossy.arrivals.length, doubling.arrivals.length - count, late]) {
      expectNear(measured, 800, 0.1);
    }
    expect(lossy.link.counters().drops).toEqual({ loss: count - lossy.arrivals.length });
    expect(doubling.link.counters().duplicated).toBe(doubling.arrivals.length - count);
    expect(shuffling.link.counters().reordered).toBe(late);
  });

  test('a frame that nothing overtakes still arrives', () => {
    const { send, clock, ids, link } = wire({ reorder: '100%' });
    send(3);
    clock.advance(50);
    expect([ids(), link.counters().reordered]).toEqual([[1, 0, 2], 1]);
  });

  test('a seed repeats its faults whatever the timing, and its neighbour does not', () => {
    const run = (seed, gap) => {
      const { send, arrivals, clock } = wire(
        { seed, loss: 0.1, duplicate: 0.1, reorder: 0.1, corrupt: 0.1, delay: 1 },
        60,
      );
      send(60, { gap });
      clock.advance(100);
      return hex(arrivals.map(({ bytes }) => bytes));
    };
    expect(run(5, 3)).toEqual(run(5, 0));
    expect(run(6, 3)).not.toEqual(run(5, 3));
    expect(run(5 + 2 ** 32, 3)).not.toEqual(run(5, 3));
  });

  test('a lost frame is one segment, not the whole packet', () => {
    const { link, arrivals } = wire({ loss: 0.3 }, 1514);
    link.send(offloaded(PLAIN, pattern(40_000), 1000));
    expect(hex(segmentsOf(PLAIN, pattern(40_000), 1000))).toEqual(
      expect.arrayContaining(hex(arrivals.map((a) => a.bytes))),
    );
    expect(link.counters()).toMatchObject({ inputPackets: 40, drops: { loss: 40 - arrivals.length } });
    expect(arrivals.length).toBeGreaterThan(20);
  });

  test.each([true, false])(
    'corruption flips one bit of a finished, private, unverified copy (partial %s)',
    (partial) => {
      const { link, arrivals } = wire({ corrupt: 1 }, 1514);
      const original = offloaded(PLAIN, pattern(500), null, { partial });
      for (let i = 0; i < 50; i++) link.send(mbuf_copym(original));
      const good = BigInt(`0x${hex([build(PLAIN, pattern(500)).bytes])}`);
      expect(arrivals).toHaveLength(50);
      for (const { bytes, checksum } of arrivals) {
        expect((BigInt(`0x${hex([bytes])}`) ^ good).toString(2)).toMatch(/^10*$/);
        expect(checksum).toBe('unverified');
      }
      expect(mbuf_copydata(original)).toEqual(build(PLAIN, pattern(500), partial).bytes);
      mbuf_freem(original);
    },
  );
});

describe('rate', () => {
  test.each([1e5, 1e6, 1e8, 1e9])('%i bits a second get through, behind a short queue', async (rate) => {
    const { send, clock, arrivals, link } = wire({ rate });
    const frameTime = (1514 * 8000) / rate;
    const gap = Math.max(1, frameTime / 2);
    for (let turn = 0; turn < 400; turn++) {
      send(Math.ceil((1.5 * gap) / frameTime), { size: 1514 });
      clock.advance(gap);
    }
    expectNear((arrivals.length * 1514 * 8000) / clock.now(), rate, 0.01);
    expect(link.counters().queued * frameTime).toBeLessThan(Math.max(55, 5.1 * frameTime));
    expect(Object.keys(link.counters().drops)).toEqual(['queueFull']);
  });

  test('a small frame on an idle link does not wait for a timer', () => {
    const { send, ids } = wire({ rate: '100mbit' });
    send(1);
    expect(ids()).toEqual([0]);
  });

  test('a gigabit path of 100 ms carries its full rate', () => {
    const { send, clock, link } = wire({ rate: '1gbit', delay: 100 });
    for (let turn = 0; turn < 250; turn++) {
      send(82, { size: 1514 });
      clock.advance(1);
    }
    expect(link.counters().drops).toEqual({});
    expect(link.counters().queued).toBeGreaterThan(8000);
  });

  test('limit replaces the default bound', () => {
    const { send, link } = wire({ rate: '100kbit', limit: 100 });
    send(150, { size: 1514 });
    expect(link.counters()).toMatchObject({ queued: 100, drops: { queueFull: 50 } });
  });
});

test('a flooded link leaves the pool room for the drivers and for the way back', () => {
  const [flooded, back] = [wire({ delay: '10s' }), wire({ delay: '10s' })];
  flooded.send(20_000);
  back.send(1000);
  expect(flooded.link.counters().drops.noBuffers).toBeGreaterThan(0);
  expect(back.link.counters().drops).toEqual({});
  back.send(20_000);
  expect(mbufPool.available('smallClusters')).toBeGreaterThanOrEqual(1024);
});

test('every frame is delivered, dropped or queued, and closing frees the rest', () => {
  const share = fc.constantFrom(0, 0.3, 1);
  const time = fc.constantFrom(0, 0.1, 30);
  const shares = { loss: share, duplicate: share, reorder: share, corrupt: share };
  const rate = fc.constantFrom(undefined, 1e4, 1e7);
  const settings = fc.record({ ...shares, delay: time, jitter: time, rate, seed: fc.nat() });
  const property = fc.property(settings, time, (options, gap) => {
    const { send, link, arrivals } = wire(options);
    send(100, { gap, size: 300 });
    link.close();
    const { inputPackets, outputPackets, duplicated, queued, drops } = link.counters();
    expect([inputPackets, outputPackets, queued]).toEqual([100, arrivals.length, 0]);
    expect(Object.values(drops).reduce((sum, count) => sum + count, outputPackets)).toBe(100 + duplicated);
    expect(mbufPool.stats().inUse.mbufs).toBe(0);
  });
  fc.assert(property, { seed: 2, numRuns: 200 });
});

describe('checkImpairment', () => {
  test('turns strings into numbers, and accepts its own result', () => {
    const checked = checkImpairment({ delay: '20ms', loss: '1%', rate: '1mbit' });
    expect(checked).toMatchObject({ delay: 20, jitter: 0, loss: 0.01, rate: 1e6, seed: expect.any(Number) });
    expect(checkImpairment(checked)).toEqual(checked);
  });

  test.each([
    [{ loss: 5 }, /loss must be from 0 to 1/],
    [{ delay: -1 }, /delay must be/],
    [{ jitter: Number.NaN }, /jitter must be/],
    [{ corrupt: true }, /corrupt must be/],
    [{ rate: 0 }, /rate must be/],
    [{ limit: 1.5 }, /limit must be/],
    [{ seed: -1 }, /seed must be/],
    [{ delay: '20' }, /like 20ms/],
    [{ latency: 20 }, /no option "latency"/],
    ['20ms', /is an object/],
  ])('refuses %o', (options, message) => {
    expect(() => checkImpairment(options)).toThrow(message);
  });
});
