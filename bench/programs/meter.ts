/**
 * For `node --import`, in front of a program that uses tapkit. One line on stdin starts a count of its allocations, and
 * a second prints it as JSON.
 */
import { once } from 'node:events';
import { IONetworkStack, mbufPool } from 'tapkit';
import { countAllocation } from './allocation.js';

const frames = () => IONetworkStack.getInterfaces().reduce((sum, netif) => sum + netif.counters().inputPackets, 0);

process.stdin.once('data', async () => {
  const [before, allocated] = [frames(), countAllocation()];
  await once(process.stdin, 'data');
  const [bytes, count] = [allocated(), frames() - before];
  const { bytesCopied } = mbufPool.stats();
  console.log(JSON.stringify({ bytesPerFrame: bytes / count, framesCounted: count, bytesCopied }));
});
