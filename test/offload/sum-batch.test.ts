import fc from 'fast-check';
import { expect, test } from 'vitest';
import { addon } from '../../src/linux/addon.js';
import { mbuf_freem } from '../../src/mbuf/mbuf.js';
import { sumPacket } from '../../src/offload/packet-sum.js';
import { viewOf } from '../../src/wire/bytes.js';
import { sumBytes } from '../../src/wire/checksum.js';
import { chainOf, expectNoLeaks, pattern } from './model.js';

expectNoLeaks();

test.each(['sumRanges', 'sumRangesPortably'])("the addon's %s equals JavaScript's sum", (name) => {
  const memories = [pattern(140_000), Buffer.alloc(140_000, 0xff), Buffer.alloc(140_000)];
  const length = fc.oneof(fc.nat(100), fc.nat(3000), fc.nat(131_071), fc.constant(131_071));
  const property = fc.property(fc.nat(2), fc.array(fc.tuple(fc.nat(8000), length)), (kind, ranges) => {
    const table = Int32Array.from(ranges.flat());
    expect(addon()[name](memories[kind], table, ranges.length)).toBe(0);
    const expected = ranges.map(([at, length]) => sumBytes(viewOf(memories[kind]), at, length));
    expect([...table].filter((_, word) => word % 2 === 0)).toEqual(expected);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test('a chain of more pieces than one batch holds, at odd positions, has the sum of its bytes', () => {
  const bytes = pattern(60_000);
  const packet = chainOf(
    bytes,
    Array.from({ length: 300 }, (_, i) => i * 199),
  );
  expect(sumPacket(packet, 3, 59_990, 0x1234)).toBe(sumBytes(viewOf(bytes), 3, 59_990, 0x1234));
  expect(() => sumPacket(packet, 3, 60_000)).toThrow(/length must be a whole number from 0 to 59997/);
  mbuf_freem(packet);
});
