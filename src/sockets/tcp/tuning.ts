/**
 * What the option `tuneProcess` does. A chunk of a `data` event belongs to its reader, so it cannot be recycled, and V8
 * frees such chunks some 32 MiB at a time. That has two costs, which Node's own sockets pay too:
 *
 * - glibc returns the memory to the kernel, and then faults each page in again. Once it has freed one large block it
 *   keeps twice that much (mallopt(3), the dynamic mmap threshold). So we allocate one, which is never touched.
 * - V8 starts a full collection when memory has grown by a multiple of its heap's size, which for a small program is
 *   less than those 32 MiB. With ballast in the heap, which costs nothing to mark, the scavenger frees the chunks.
 */
import * as load from '../../base/lazy.js';

/** A stream that has brought this many bytes is taken to be a long one. */
export const BULK_BYTES = 4 * 1024 * 1024;

/** Just under the largest block that glibc adapts to. */
const HINT_SIZE = 31 * 1024 * 1024;
const BALLAST_SIZE = 16 * 1024 * 1024;
/** A heap with less room than this gets no ballast. V8's figure includes the young generation, which cannot hold it. */
const LEAST_ROOM = 16 * BALLAST_SIZE;

let hinted = false;
let ballast: WeakRef<object> | null = null;

function makeBallast(): object {
  const fits = load.v8().getHeapStatistics().total_available_size >= LEAST_ROOM;
  return new Array(fits ? BALLAST_SIZE / Float64Array.BYTES_PER_ELEMENT : 0).fill(0.5);
}

/** Returns the ballast, which all streams share. It lasts for as long as one of them holds it. */
export function tuneForBulkReads(): object {
  if (!hinted) Buffer.allocUnsafeSlow(HINT_SIZE);
  hinted = true;
  const held = ballast?.deref() ?? makeBallast();
  ballast = new WeakRef(held);
  return held;
}
