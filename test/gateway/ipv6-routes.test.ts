import { expect, test } from 'vitest';
import { leadsOutwards } from '../../src/gateway/host/ipv6-routes.js';

const line = (network, bits, flags) =>
  `${network.padEnd(32, '0')} ${bits} ${'0'.repeat(32)} 00 ${'0'.repeat(32)} 00000400 00000001 00000000 ${flags}     eth0\n`;

/** What Linux lists for a machine with one address and no router. */
const OWN = [
  line('20010db8', '40', '00000001'),
  line('fe80', '40', '00000001'),
  line(`${'0'.repeat(31)}1`, '80', '80200001'),
  line('ff', '08', '00000001'),
  line('', '00', '00200200'),
].join('');

test.each([
  ['only its own links', '', false],
  ['a default route', line('', '00', '00000003'), true],
  ["a VPN's route to 2000::/3", line('2', '03', '00000001'), true],
  ["a VPN's own prefix", line('fd7a115ca1e0', '30', '00000001'), true],
  ['one network behind a router', line('20010db80001', '40', '00000003'), true],
  ['an unreachable prefix', line('20010db8', '30', '00200200'), false],
])('whether a machine with %s has a way out', (_, more, expected) => {
  expect(leadsOutwards(OWN + more)).toBe(expected);
});
