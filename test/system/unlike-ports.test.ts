import { expect, test } from 'vitest';
import { bridgedHosts, exchange } from './bridged-hosts.js';

test.each([
  ['IPv4', '10.9.0.1', '10.9.0.2'],
  ['IPv6', 'fd09::1', 'fd09::2'],
])('TCP and UDP over %s cross between an offloading and a plain port, both ways', async (_, near, far) => {
  const { hosts, stop } = await bridgedHosts({ offloads: [true, false] });
  const { client, server } = await exchange(hosts, near, far);
  expect(server).toEqual({ sent: client.received, received: client.sent });

  for (const host of hosts) {
    const { kernel } = JSON.parse(await host.sh('nstat -asjz'));
    const errors = Object.entries(kernel).filter(([name]) => /CsumErrors|InHdrErrors|InTruncated|TcpInErrs/.test(name));
    expect(errors.length).toBeGreaterThan(5);
    expect(errors.filter(([, count]) => count > 0)).toEqual([]);
  }
  const { counters, leaked } = await stop();
  const [offloading, plain] = counters;
  expect(offloading.inputBytes / offloading.inputPackets).toBeGreaterThan(1514);
  expect(plain.outputBytes / plain.outputPackets).toBeLessThanOrEqual(1514);
  expect(offloading.outputPackets, 'merged').toBeLessThan(plain.inputPackets * 0.9);
  expect(leaked).toBe(0);
});
