// Opens a TUN device with one queue for each of two workers. Each worker runs a stack, and answers the UDP flows that
// Linux steers to its queue.
//
//   unshare -Urn node examples/worker-per-queue.js
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { createStack, openTun } from 'tapkit';

if (isMainThread) {
  const workers = [0, 1].map((queue) => new Worker(new URL(import.meta.url), { workerData: queue }));
  await Promise.all(workers.map((worker) => once(worker, 'message')));

  // Each socket has a different source port, so Linux treats it as a separate flow.
  const flows = [0, 0];
  for (let count = 0; count < 100; count++) {
    const socket = createSocket('udp4');
    socket.send('Which queue?', 7, '10.77.0.2');
    const [answer] = await once(socket, 'message');
    flows[Number(answer)]++;
    socket.close();
  }
  for (const [queue, count] of flows.entries()) console.log(`queue ${queue} answered ${count} flows`);
  for (const worker of workers) worker.postMessage('stop');
} else {
  const card = await openTun({ name: 'tun0', multiQueue: true, hostAddresses: ['10.77.0.1/24'] });
  const stack = await createStack(card.interface, { addresses: ['10.77.0.2/24'] });
  const socket = stack.createSocket('udp4', (_, from) => socket.send(String(workerData), from.port, from.address));
  socket.bind(7, () => parentPort?.postMessage('ready'));
  parentPort?.once('message', () => card.close());
}
