import { expect, test } from 'vitest';
import { bridgedHosts, expectExchange } from '../support/bridged-hosts.js';
import { expectNoChecksumErrors } from '../support/wired-hosts.js';

test.each([
  ['IPv4', '10.9.0.1', '10.9.0.2'],
  ['IPv6', 'fd09::1', 'fd09::2'],
])('TCP and UDP over %s cross between an offloading and a plain port, both ways', async (_, near, far) => {
  const { hosts, stop } = await bridgedHosts({ offloads: [true, false] });
  await expectExchange(hosts, near, far);

  await expectNoChecksumErrors(hosts);
  const { counters, leaked } = await stop();
  const [offloading, plain] = counters;
  expect(offloading.inputBytes / offloading.inputPackets).toBeGreaterThan(1514);
  expect(plain.outputBytes / plain.outputPackets).toBeLessThanOrEqual(1514);
  expect(offloading.outputPackets, 'merged').toBeLessThan(plain.inputPackets * 0.9);
  expect(leaked).toBe(0);
});
