import { expect, test } from 'vitest';
import { parseResolvConf } from '../../src/services/dns/resolv-conf.js';

const FILE =
  'nameserver 192.0.2.1 # first\n; nameserver 192.0.2.9\nnameserver fe80::1%eth0\ndomain old.test\nsearch A.test. b.test\noptions ndots:2\n';

test.each([
  ['as it is', FILE],
  ['with a byte-order mark', `\ufeff${FILE}`],
  ["with Windows's line ends", FILE.replaceAll('\n', '\r\n')],
  ['with tabs and indents', FILE.replaceAll(' ', '\t ').replaceAll('\n', '\n  ')],
  ['with lines that mean nothing', `nameserver\nnameserver dns.test\nsortlist 10.0.0.0\n${FILE}`.trim()],
])('resolv.conf is read %s', (_, text) => {
  expect(parseResolvConf(text)).toEqual({
    servers: ['192.0.2.1', 'fe80::1%eth0'],
    search: ['a.test', 'b.test'],
    options: ['ndots:2'],
  });
});

test('without a server, the machine is its own', () => {
  expect(parseResolvConf('').servers).toEqual(['127.0.0.1']);
});
