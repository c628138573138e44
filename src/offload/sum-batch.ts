/**
 * Computes many Internet sums (RFC 1071) over pool memory in one call into the addon, which uses AVX2 where the
 * processor has it. JavaScript computes them for a small batch, and when there is no addon.
 *
 * A batch is `beginSums`, any number of `addToSum` calls, and `endSums`. The state is global, so no client code may run
 * in between.
 */
import { addonIfPresent } from '../linux/addon.js';
import { Field, type mbuf_t } from '../mbuf/layout.js';
import { bytes, headerOf, headers, view } from '../mbuf/pool.js';
import { fold, sumBytes, swapBytes } from '../wire/checksum.js';

const enum Batch {
  Ranges = 128,
  /** Below this many bytes, summing in JavaScript is faster than calling the addon. */
  LeastBytes = 512,
}

/** The pool offset and the length of each range. The addon overwrites each offset with the range's sum. */
const table = new Int32Array(Batch.Ranges * 2);
/** For each range, twice the index of the sum that it adds to, plus 1 if it starts at an odd position in that sum. */
const targets = new Int32Array(Batch.Ranges);
let sums: Uint16Array = new Uint16Array(0);
let ranges = 0;
let waitingBytes = 0;

/** Starts a batch. `results` holds the initial value of each sum, and holds the totals after `endSums`. */
export function beginSums(results: Uint16Array): void {
  sums = results;
  ranges = waitingBytes = 0;
}

/** Adds `length` bytes to the sum at `index`. They start `offset` bytes into `from`, which is any mbuf of a chain. */
export function addToSum(index: number, from: mbuf_t, offset: number, length: number): void {
  let skip = offset;
  let done = 0;
  for (let link: number = from; link !== 0 && done < length; ) {
    const at = headerOf(link as mbuf_t);
    const part = Math.min(length - done, headers[at + Field.Length] - skip);
    link = headers[at + Field.Next];
    if (part <= 0) {
      skip -= headers[at + Field.Length];
      continue;
    }
    if (ranges === Batch.Ranges) endSums();
    table[ranges * 2] = headers[at + Field.Offset] + skip;
    table[ranges * 2 + 1] = part;
    targets[ranges++] = index * 2 + (done & 1);
    waitingBytes += part;
    done += part;
    skip = 0;
  }
}

export function endSums(): void {
  const native = waitingBytes < Batch.LeastBytes ? null : addonIfPresent();
  native?.sumRanges(bytes, table, ranges);
  for (let range = 0; range < ranges; range++) {
    const sum = native === null ? sumBytes(view, table[range * 2], table[range * 2 + 1]) : table[range * 2];
    const target = targets[range];
    sums[target >> 1] = fold(sums[target >> 1] + (target & 1 ? swapBytes(sum) : sum));
  }
  ranges = waitingBytes = 0;
}
