/** A busy machine only ever adds delay and takes away rate, so each test looks at the best of many samples. */
import { expect, test } from 'vitest';
import { bridgedHosts } from '../support/bridged-hosts.js';

function expectWithinTenth(measured, asked) {
  expect(measured).toBeGreaterThan(asked * 0.9);
  expect(measured).toBeLessThan(asked * 1.1);
}

test('ping measures the delay, once in each direction', async () => {
  const { hosts } = await bridgedHosts({ impairment: { delay: '20ms' } });
  const output = await hosts[0].sh('ping -c 30 -i 0.033 -w 20 10.9.0.2');
  const times = [...output.matchAll(/time=([\d.]+)/g)].map((match) => Number(match[1])).sort((a, b) => a - b);
  expect(times[0]).toBeGreaterThanOrEqual(40);
  expectWithinTenth(times[5], 40);
});

test('ping measures the loss', async () => {
  const { hosts } = await bridgedHosts({ impairment: { loss: '10%', seed: 1 } });
  const summary = await hosts[0].sh('ping -q -f -l 64 -c 6000 -W 1 10.9.0.2 | grep transmitted');
  const [sent, received] = summary.match(/\d+/g).map(Number);
  expectWithinTenth(1 - received / sent, 1 - 0.9 ** 2);
});

test('ping sees duplicates, and Linux rejects corrupted frames', async () => {
  const { hosts, stop } = await bridgedHosts({ impairment: { duplicate: '20%', corrupt: '10%', seed: 1 } });
  expect(await hosts[0].sh('ping -q -f -l 16 -c 300 -s 1000 -W 0.2 10.9.0.2')).toMatch(/\+\d+ duplicates/);
  const { kernel } = JSON.parse(await hosts[1].sh('nstat -asjz IcmpInCsumErrors'));
  expect(kernel.IcmpInCsumErrors).toBeGreaterThan(10);
  expect((await stop()).leaked).toBe(0);
});

test.each([
  ['TCP', 20e6, '-C cubic'],
  ['UDP', 5e6, '-u -b 8M'],
])('iperf3 measures the rate with %s', async (_, rate, flags) => {
  const { hosts } = await bridgedHosts({ impairment: { rate, delay: '2ms' } });
  const server = hosts[1].start(['iperf3', '-s', '-1', '-i', '0.5', '-f', 'k', '--forceflush']);
  await server.waitFor(/listening/);
  await hosts[0].sh(`iperf3 -c 10.9.0.2 -t 2 ${flags}`);
  const rates = [...(await server.exited).stdout.matchAll(/(\d+) Kbits/g)].map((match) => match[1] * 1000);
  const errors = rates.slice(0, 4).map((measured) => Math.abs(measured / rate - 1));
  expect(Math.min(...errors), `${rates}`).toBeLessThan(0.1);
  expect(rates.at(-1)).toBeLessThan(rate * 1.1);
});
