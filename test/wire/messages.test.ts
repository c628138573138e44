/** The corners of the message formats that the stack's scripts do not reach. */
import { expect, test } from 'vitest';
import { IpAddress } from '../../src/wire/IpAddress.js';
import { icmpErrorCode } from '../../src/wire/icmp.js';
import { parseQuote } from '../../src/wire/ip-header.js';
import { buildMembershipReport, parseMembershipQuery } from '../../src/wire/membership.js';
import { fragmentOf, hex, join, pattern, u16, udp, V4, V6 } from '../stack/frames.js';

test.each([
  [4, hex('1100 0000 00000000'), { version: 1, maxDelay: 10_000 }],
  [4, hex('11ff 0000 00000000'), { version: 2, maxDelay: 25_500 }],
  [4, hex('117f 0000 00000000 00000000'), { version: 3, maxDelay: 12_700 }],
  [4, hex('11ff 0000 00000000 00000000'), { version: 3, maxDelay: 3_174_400 }],
  [4, hex('1164 0000 00000000 0000'), null],
  [4, hex('1664 0000 ef010203'), null],
  [6, join(hex('8200 0000 ffff'), Buffer.alloc(18)), { version: 2, maxDelay: 65_535 }],
  [6, join(hex('8200 0000 ffff'), Buffer.alloc(22)), { version: 3, maxDelay: 8_387_584 }],
  [6, join(hex('8200 0000 ffff'), Buffer.alloc(20)), null],
])("a query's version follows from its length, and its delay from its version (%#)", (family, bytes, expected) => {
  expect(parseMembershipQuery(bytes, family)).toEqual(expected && expect.objectContaining(expected));
});

test('IGMPv1 reports to the group, and leaves in silence', () => {
  const group = IpAddress.parse('239.1.2.3');
  expect(buildMembershipReport(group, 4, 1)).toEqual({
    destination: group,
    message: new Uint8Array(hex('1200 0000 ef010203')),
  });
  expect(buildMembershipReport(group, 3, 1)).toBeNull();
});

test.each([V4, V6])(
  'an IPv$family quote names a socket only if it reaches 8 bytes into the transport',
  ({ family, us, peer }) => {
    const extras =
      family === 4 ? { options: hex('01010101') } : { first: 60, options: hex('1101 010c 00000000 00000000 00000000') };
    const quote = udp(us, 5000, peer, 9, '', extras);
    const { source, destination, protocol, transport } = parseQuote(quote, family);
    expect([`${source}`, `${destination}`, protocol, u16(transport.getUint16(0))]).toEqual([us, peer, 17, u16(5000)]);
    for (let length = 0; length < quote.length; length++)
      expect(parseQuote(quote.subarray(0, length), family)).toBeNull();
    const whole = udp(us, 5000, peer, 9, pattern(40));
    expect([0, 16].map((start) => parseQuote(fragmentOf(whole, start, start + 16), family)?.protocol)).toEqual([
      17,
      undefined,
    ]);
    expect(parseQuote(whole, 10 - family)).toBeNull();
  },
);

test('source quench and redirects mean nothing to a socket, and an unknown ICMPv6 error does', () => {
  const messages = [
    [4, 4, 0],
    [4, 5, 1],
    [4, 3, 200],
    [6, 1, 1],
    [6, 100, 0],
  ];
  expect(messages.map((message) => icmpErrorCode(...message))).toEqual([
    null,
    null,
    'EHOSTUNREACH',
    'EACCES',
    'EPROTO',
  ]);
});
