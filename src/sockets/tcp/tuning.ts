/**
 * Implements the `tuneProcess` option. The chunk of a `data` event belongs to its reader, so it cannot be recycled, and
 * V8 frees such chunks about 32 MiB at a time. That has two costs, which Node's own sockets pay too:
 *
 * - glibc returns the freed memory to the kernel, and each page must then be faulted in again. After glibc has freed
 *   one large block, it keeps twice that much free memory (mallopt(3), the dynamic mmap threshold). So this file
 *   allocates one large block and never touches it.
 * - V8 starts a full garbage collection when memory has grown by a multiple of the heap's size, which in a small
 *   program is less than 32 MiB. Ballast, a large array that costs nothing to mark, raises that threshold, so that
 *   minor collections free the chunks instead.
 */
import * as load from '../../base/lazy.js';

/** A socket that has read this many bytes counts as a bulk stream. */
export const BULK_BYTES = 4 * 1024 * 1024;

/** The size of the block for glibc. It is just under the largest size that glibc adapts its threshold to. */
const HINT_SIZE = 31 * 1024 * 1024;
const BALLAST_SIZE = 16 * 1024 * 1024;
/**
 * The least available heap space, in bytes, at which ballast is allocated. The margin is wide because V8's figure
 * includes the young generation, which cannot hold the ballast.
 */
const LEAST_ROOM = 16 * BALLAST_SIZE;

let hinted = false;
let ballast: WeakRef<object> | null = null;

function makeBallast(): object {
  const fits = load.v8().getHeapStatistics().total_available_size >= LEAST_ROOM;
  return new Array(fits ? BALLAST_SIZE / Float64Array.BYTES_PER_ELEMENT : 0).fill(0.5);
}

/** Tunes the process, and returns the ballast. All sockets share it, and it lives while any of them refers to it. */
export function tuneForBulkReads(): object {
  if (!hinted) Buffer.allocUnsafeSlow(HINT_SIZE);
  hinted = true;
  const held = ballast?.deref() ?? makeBallast();
  ballast = new WeakRef(held);
  return held;
}
