/** A worker numbers packets and queues them; the main thread checks the numbers and frees the packets. */
import { once } from 'node:events';
import { isMainThread, Worker, workerData } from 'node:worker_threads';
import { IOPacketQueue, mbuf_allocpacket, mbuf_freem, mbuf_memory, mbuf_offset, mbufPool } from '../../dist/index.js';

const COUNT = 1_000_000;
const cell = new Int32Array(new SharedArrayBuffer(4));
const nap = () => Atomics.wait(cell, 0, 0, 0.1);

if (isMainThread) {
  const queue = IOPacketQueue.withCapacity(4096);
  const worker = new Worker(new URL(import.meta.url), { workerData: { pool: mbufPool.share(), queue: queue.share() } });
  const exited = once(worker, 'exit');
  const view = new DataView(mbuf_memory().buffer);
  let received = 0;
  let misplaced = 0;
  while (received < COUNT) {
    const m = queue.lockDequeue();
    if (m === null) {
      nap();
      continue;
    }
    if (view.getUint32(mbuf_offset(m)) !== received++) misplaced++;
    mbuf_freem(m);
  }
  await exited;
  const { inUse, bytesCopied } = mbufPool.stats();
  console.log(JSON.stringify({ received, misplaced, left: queue.getSize(), mbufs: inUse.mbufs, bytesCopied }));
} else {
  mbufPool.attach(workerData.pool);
  const queue = IOPacketQueue.attach(workerData.queue);
  const view = new DataView(mbuf_memory().buffer);
  for (let number = 0; number < COUNT; number++) {
    const m = mbuf_allocpacket(4);
    view.setUint32(mbuf_offset(m), number);
    while (!queue.lockEnqueue(m)) nap();
  }
  queue.release();
}
