import fc from 'fast-check';
import { expect, test } from 'vitest';
import { viewOf } from '../../src/wire/bytes.js';
import { fold, pseudoHeaderSum, sumBytes } from '../../src/wire/checksum.js';
import { IpAddress } from '../../src/wire/IpAddress.js';
import { checksum } from '../fuzz/mutate.js';
import { hex, ip, u16 } from '../stack/frames.js';

test('the example of RFC 1071 sums to 0xddf2', () => {
  expect(sumBytes(viewOf(hex('0001 f203 f4f5 f6f7')), 0, 8)).toBe(0xddf2);
});

test('any range agrees with a plain loop', () => {
  const property = fc.property(
    fc.uint8Array({ maxLength: 200, size: 'max' }),
    fc.nat(7),
    fc.nat(0xffff),
    (bytes, skip, initial) => {
      const rest = bytes.subarray(skip);
      expect(sumBytes(viewOf(bytes), skip, rest.length, initial) ^ 0xffff).toBe(checksum(u16(initial), rest));
    },
  );
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test('the longest run of the largest words does not overflow', () => {
  const bytes = Buffer.alloc(128 * 1024 - 1, 0xff);
  expect(sumBytes(viewOf(bytes), 0, bytes.length) ^ 0xffff).toBe(checksum(bytes));
  expect([fold(0xffffffff), fold(-1), fold(0x1ffff), fold(0)]).toEqual([0xffff, 0xffff, 1, 0]);
});

test.each([
  ['255.255.255.254', '192.0.2.1'],
  ['ffff:ffff:8000::ffff:fffe', '2001:db8::1'],
])('the pseudo-header from %s to %s', (from, to) => {
  const sum = pseudoHeaderSum(IpAddress.parse(from), IpAddress.parse(to), 17, 65_535);
  expect(sum ^ 0xffff).toBe(checksum(ip(from), ip(to), [0, 17], u16(65_535)));
});
