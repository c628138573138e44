/**
 * A bridge between a0 and b0, with offloads on those that the arguments name. One line on stdin starts a count of its
 * allocations, and a second prints it as JSON.
 */
import { once } from 'node:events';
import { createBridge, mbufPool, openTap } from 'tapkit';
import { countAllocation } from './allocation.js';

const open = (name: string) => openTap({ name, offload: process.argv.includes(name) });
const cards = [await open('a0'), await open('b0')];
createBridge(cards.map((card) => card.interface));
const frames = () => cards.reduce((sum, card) => sum + card.counters().inputPackets, 0);

await once(process.stdin, 'data');
const [before, allocated] = [frames(), countAllocation()];
await once(process.stdin, 'data');
const [bytes, count] = [allocated(), frames() - before];
console.log(
  JSON.stringify({ bytesPerFrame: bytes / count, framesCounted: count, bytesCopied: mbufPool.stats().bytesCopied }),
);
