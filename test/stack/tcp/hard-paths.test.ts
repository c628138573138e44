/** The quick form of bench/suites/matrix.ts. Time is simulated, so the figures depend on the protocol alone. */
import { describe, expect, test } from 'vitest';
import { across } from './path.js';

// A full segment is 1,514 bytes on the wire for 1,448 delivered, so the least cost is 1.046. With a loss rate of p, Reno
// carries 1.22 segments a round trip, divided by the root of p: at 20 ms, 7 Mbit/s for 1%.
test.each([
  ['a clean path', { rate: 20 }, 18, 1.07],
  ['a long path', { rate: 10, delay: 100, queue: 250_000 }, 6.5, 1.2],
  ['1% loss', { rate: 20, loss: 0.01 }, 5, 1.08],
  ['5% loss', { rate: 20, loss: 0.05 }, 1.7, 1.14],
  ['reordering', { rate: 20, reorder: 0.1 }, 17, 1.08],
  ['a policer', { policer: 10 }, 8.5, 1.25],
  ['a policer and no SACK', { policer: 10, without: 'sack' }, 6, 1.7],
  ['a queue of 5 frames', { rate: 20, queue: 7500 }, 14, 1.08],
  ['a rate that falls and rises', { rate: (now) => (now > 1600 && now < 3200 ? 2 : 20), queue: 50_000 }, 11, 1.1],
  ['no SACK', { rate: 20, without: 'sack' }, 16, 1.15],
  ['no SACK and 1% loss', { rate: 20, loss: 0.01, without: 'sack' }, 4.5, 1.1],
  ['no timestamps and 1% loss', { rate: 20, loss: 0.01, without: 'timestamps' }, 5, 1.08],
])('on %s, goodput stays high and little is sent in vain', async (_, path, leastRate, mostCost) => {
  const { rate, cost } = await (await across(path))(5000);
  expect(rate).toBeGreaterThan(leastRate);
  expect(cost).toBeLessThan(mostCost);
});

test('slow start ends before it has overflowed the queue by much', async () => {
  const run = await across({ rate: 50, delay: 20 }, { total: 5e6 });
  const { delivered, retransmits } = await run(3000);
  expect(delivered).toBe(5e6);
  expect(retransmits).toBeLessThan(400);
});

describe('where large packets vanish without an ICMP error', () => {
  test.each([
    [1280, {}],
    [1492, {}],
    [900, {}],
    [400, {}],
    [1400, { without: 'sack' }],
    [1400, { host: 'fd00::2' }],
  ])('an MTU of %i is found by probing, with %j', async (mtu, { host, ...path }) => {
    const run = await across({ rate: 4, mtu, ...path }, { host });
    const { mtuFallbacks, mtuProbes } = await run(mtu < 536 ? 16_000 : 7000);
    const later = await run(1000);
    expect([mtuFallbacks > 0, mtuProbes <= 10, later.mtuProbes]).toEqual([true, true, mtuProbes]);
    expect(mtu - later.largest).toBeLessThanOrEqual(8);
    expect(later.rate).toBeGreaterThan(3);
  });

  test('an outage makes segments smaller, and one probe restores them', async () => {
    const run = await across({ rate: 4, mtu: (now) => (now > 500 && now < 4000 ? 0 : 1500) });
    expect((await run(9000)).mtuFallbacks).toBeGreaterThan(0);
    expect(await run(1000)).toMatchObject({ mtuProbes: 1, largest: 1500 });
  });
});
