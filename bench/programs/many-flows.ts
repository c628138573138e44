/** Has a guest hold as many connections as the argument says, and prints what they cost as JSON. gateways.ts runs it. */
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { createGuest, mbufPool } from 'tapkit';
import { loadGenerator, peakMegabytes } from '../lab.js';
import { SERVER } from '../suites/gateways.js';

if (!networkInterfaces().lo?.some(({ address }) => address === SERVER))
  throw new Error('Run this through `npm run bench`');

const guest = await createGuest();
const held = () => [readdirSync('/proc/self/fd').length, mbufPool.stats().inUse.mbufs];

async function hold(count: string) {
  const child = guest.spawn(loadGenerator(), ['self', 'hold-connections', SERVER, count]);
  const rate = child.stdout === null ? 0 : JSON.parse((await once(child.stdout, 'data'))[0]).rate;
  const flows = guest.gateway.flows().length;
  const start = performance.now();
  child.stdin?.end();
  await once(child, 'close');
  for (let tries = 0; guest.gateway.flows().length > 0 && tries < 20_000; tries++) await sleep(1);
  return { flows, openSeconds: Number(count) / rate, closeSeconds: (performance.now() - start) / 1000 };
}

for (let i = 0; i < 4; i++) await hold('500');
await sleep(100);
const before = held();
const figures = await hold(process.argv[2]);
await sleep(100);
const [descriptorsLeft, mbufsLeft] = held().map((value, i) => value - before[i]);
console.log(JSON.stringify({ ...figures, megabytes: peakMegabytes(process.pid), descriptorsLeft, mbufsLeft }));
await guest.close();
