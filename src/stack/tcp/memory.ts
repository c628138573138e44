/** Keeps bulk transfers from spending their time in the allocator and the garbage collector. */
import { Bytes } from './limits.js';

/** Enough for all that one connection may have queued. */
const MOST_SPARE = (Bytes.InFlight + 4 * Bytes.Unsent) / Bytes.Chunk;
/** Just under the largest block that glibc adapts to. */
const HINT_SIZE = 31 * 1024 * 1024;

const spare: Buffer[] = [];
let hinted = false;

/** A block of `Bytes.Chunk` for data that no user will see. */
export function takeBlock(): Buffer {
  return spare.pop() ?? Buffer.allocUnsafeSlow(Bytes.Chunk);
}

export function returnBlock(block: Buffer): void {
  if (spare.length < MOST_SPARE) spare.push(block);
}

/**
 * V8 frees readers' chunks some 32 MiB at a time. glibc gives that memory back to the kernel, and then faults each page
 * in again, which cuts a stream's speed to a third. Once it has freed one large block it keeps twice that much
 * (mallopt(3), the dynamic mmap threshold). The block is never touched, so it is never resident.
 */
export function expectManyChunks(): void {
  if (!hinted) Buffer.allocUnsafeSlow(HINT_SIZE);
  hinted = true;
}
