/** Keeps bulk transfers from spending their time in the allocator and the garbage collector. */
import { Bytes } from './limits.js';

/** Enough for all that one connection may have queued. */
const MOST_SPARE = (Bytes.InFlight + 4 * Bytes.Unsent) / Bytes.Chunk;
/** Just under the largest block that glibc adapts to. */
const HINT_SIZE = 31 * 1024 * 1024;
const BALLAST_SIZE = 16 * 1024 * 1024;

const spare: Buffer[] = [];
let ballast: WeakRef<object> | null = null;

/** A block of `Bytes.Chunk` for data that no user will see. */
export function takeBlock(): Buffer {
  return spare.pop() ?? Buffer.allocUnsafeSlow(Bytes.Chunk);
}

export function returnBlock(block: Buffer): void {
  if (spare.length < MOST_SPARE) spare.push(block);
}

/**
 * Readies the process for a stream of chunks that belong to their reader, and so cannot be recycled. The result is to
 * be held for as long as the stream lasts. V8 frees such chunks some 32 MiB at a time, which has two costs, each of
 * which cuts the stream's speed to a third:
 *
 * - glibc returns the memory to the kernel, and then faults each page in again. Once it has freed one large block it
 *   keeps twice that much (mallopt(3), the dynamic mmap threshold). The block is never touched, so never resident.
 * - V8 starts a full collection when memory has grown by a multiple of its heap's size, which for a small program is
 *   less than those 32 MiB. Ballast in the heap, which costs nothing to mark, leaves the chunks to the scavenger.
 */
export function expectManyChunks(): object {
  if (ballast === null) Buffer.allocUnsafeSlow(HINT_SIZE);
  const held = ballast?.deref() ?? new Array(BALLAST_SIZE / Float64Array.BYTES_PER_ELEMENT).fill(0.5);
  ballast = new WeakRef(held);
  return held;
}
