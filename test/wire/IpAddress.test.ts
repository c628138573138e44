import { SocketAddress } from 'node:net';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  commonPrefixLength,
  groupMac,
  isLinkScoped,
  isSubnetBroadcast,
  linkLocalAddress,
  networkOf,
  solicitedNodeGroup,
  unmap,
} from '../../src/wire/addresses.js';
import { formatMac, parseMac } from '../../src/wire/ethernet.js';
import { IpAddress, parseCidr } from '../../src/wire/IpAddress.js';

const { parse } = IpAddress;
const sixteenBytes = fc.uint8Array({ minLength: 16, maxLength: 16 });
const bitsOf = (bytes) => Array.from(bytes, (byte) => byte.toString(2).padStart(8, '0')).join('');

test.each([
  ['255.254.1.0', '255.254.1.0'],
  ['FD77:0:0:0:0:0:0:02', 'fd77::2'],
  ['1:0:0:2:0:0:0:3', '1:0:0:2::3'],
  ['1:0:2:3:4:5:6:7', '1:0:2:3:4:5:6:7'],
  ['::1.2.3.4', '::102:304'],
  ['::', '::'],
])('%s is written %s', (text, canonical) => {
  expect(String(parse(text))).toBe(canonical);
});

test.each(['', '1.2.3', '1.2.3.256', '010.0.0.1', '0x7f.0.0.1', '1::2::3', 'fe80::1%eth0', 'localhost', undefined])(
  '%j is no address',
  (text) => {
    expect(IpAddress.tryParse(text)).toBeNull();
    expect(() => parse(text)).toThrow(/not an IP address/);
  },
);

test('any IPv6 spelling means what it means to Node', () => {
  const canonical = (address) => new SocketAddress({ address, family: 'ipv6' }).address;
  const property = fc.property(fc.ipV6(), (text) => canonical(String(parse(text))) === canonical(text));
  expect(fc.check(property, { seed: 1, numRuns: 500 }).counterexample).toBeNull();
});

test('IPv6 addresses are written as Node writes them, wherever their zeros lie', () => {
  for (let zeros = 0; zeros < 256; zeros++) {
    const address = Array.from({ length: 8 }, (_, i) => ((zeros >> i) & 1 ? '0' : 'a0b')).join(':');
    const expected = new URL(`http://[${address}]`).hostname.slice(1, -1);
    expect([String(parse(address)), String(parse(expected))]).toEqual([expected, expected]);
  }
});

test('prefixes agree with a model on strings of bits', () => {
  const property = fc.property(sixteenBytes, fc.nat(127), fc.nat(128), (bytes, flipped, prefixLength) => {
    const address = IpAddress.fromBytes(bytes);
    const other = IpAddress.fromBytes(
      bytes.map((byte, i) => (i === flipped >> 3 ? byte ^ (0x80 >> (flipped & 7)) : byte)),
    );
    expect([address.clone().equals(address), address.equals(other)]).toEqual([true, false]);
    expect([commonPrefixLength(address, other), address.sharesPrefix(other, prefixLength)]).toEqual([
      flipped,
      prefixLength <= flipped,
    ]);
    expect(bitsOf(networkOf({ address, prefixLength }).toBytes())).toBe(
      bitsOf(bytes).slice(0, prefixLength).padEnd(128, '0'),
    );
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
  expect(parse('0.0.0.0').sharesPrefix(parse('::'), 0)).toBe(false);
});

test('kinds of address are told apart', () => {
  const all =
    '0.0.0.0 :: 127.9.9.9 ::1 224.0.0.1 239.9.9.9 240.0.0.1 ff02::1 ff05::1 fe80::1 febf::1 fec0::1 254.128.0.1';
  const those = (predicate) => all.split(' ').map(parse).filter(predicate).join(' ');
  expect(those((address) => address.isUnspecified)).toBe('0.0.0.0 ::');
  expect(those((address) => address.isLoopback)).toBe('127.9.9.9 ::1');
  expect(those((address) => address.isMulticast)).toBe('224.0.0.1 239.9.9.9 ff02::1 ff05::1');
  expect(those(isLinkScoped)).toBe('ff02::1 fe80::1 febf::1');
});

test('a CIDR needs a prefix length that fits its family', () => {
  expect(parseCidr(' fd77::2/128 ')).toEqual({ address: parse('fd77::2'), prefixLength: 128 });
  for (const text of ['10.0.0.1', '10.0.0.1/33', '::/129', '10.0.0.1/', '/8', '10.0.0.1/-1']) {
    expect(() => parseCidr(text), text).toThrow(/prefix length/);
  }
});

test('derived addresses match the examples of the RFCs', () => {
  expect(String(solicitedNodeGroup(parse('4037::1:800:200e:8c6c')))).toBe('ff02::1:ff0e:8c6c');
  expect(String(linkLocalAddress(parseMac('34-56-78-9A-BC-DE')))).toBe('fe80::3656:78ff:fe9a:bcde');
  expect(['239.129.2.3', 'ff02::1:ff0e:8c6c'].map((group) => formatMac(groupMac(parse(group))))).toEqual([
    '01:00:5e:01:02:03',
    '33:33:ff:0e:8c:6c',
  ]);
  expect(['::ffff:10.0.0.1', '::fffe:a00:1'].map((text) => String(unmap(parse(text))))).toEqual([
    '10.0.0.1',
    '::fffe:a00:1',
  ]);
  expect(
    [23, 24, 30, 31].map((length) => isSubnetBroadcast(parse('10.0.0.255'), parseCidr(`10.0.0.254/${length}`))),
  ).toEqual([false, true, true, false]);
});
