/**
 * The cost of the object model alone, printed as JSON. 64-byte frames circle through in-memory pairs in batches of 32:
 * each hop is an output queue, `outputPacket`, an interrupt, `inputPacket` and a bridge, as between two TAP devices.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { createBridge, createPair, mbuf_frombytes } from 'tapkit';
import { countAllocation } from './allocation.js';

const [first, second] = [createPair(), createPair()];
const bridges = [0, 1].map((end) => createBridge([first[end].interface, second[end].interface]));
const frame = Buffer.alloc(64);
frame.set([2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 0x88, 0xb5]);
for (let count = 0; count < 32; count++) {
  const packet = mbuf_frombytes(frame);
  if (packet !== null) first[0].interface.inputPacket(packet);
}
const hops = () => [...first, ...second].reduce((sum, card) => sum + card.counters().inputPackets, 0);

await sleep(1000);
const [before, start, allocated] = [hops(), performance.now(), countAllocation()];
await sleep(2000);
const [elapsed, bytes, frames] = [performance.now() - start, allocated(), hops() - before];
console.log(JSON.stringify({ modelNanoseconds: (elapsed * 1e6) / frames, modelBytesPerFrame: bytes / frames }));
for (const part of [...bridges, ...first, ...second]) await part.close();
