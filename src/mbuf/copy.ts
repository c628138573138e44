/** Everything that copies packet bytes. Each byte is counted in `mbufPool.stats().bytesCopied`. */

import { codedError } from '../base/errors.js';
import { replaceFront } from './chain.js';
import { Field, type mbuf_t, Size } from './layout.js';
import {
  checkRange,
  mbuf_allocpacket,
  mbuf_freem,
  mbuf_len,
  mbuf_mclhasreference,
  mbuf_next,
  mbuf_offset,
  mbuf_pkthdr_len,
} from './mbuf.js';
import { copyPacketHeader } from './offload.js';
import { allocate, bytes, countCopy, headerOf, headers, view } from './pool.js';

const SHORT_COPY = 32;
const fill: (this: Uint8Array, value: Uint8Array, start: number, end: number) => unknown = Buffer.prototype.fill;

/**
 * V8 copies shared memory a byte at a time unless both ends are aligned alike, and so do `set`, `copyWithin` and, on
 * Node 20, `Buffer.copy`. `Buffer.fill` with a pattern as long as its range is a plain memcpy: 27 times as fast on
 * 64 KiB. The ranges must not overlap.
 */
function copyBytes(source: Uint8Array, from: number, target: Uint8Array, to: number, length: number): void {
  if (length <= SHORT_COPY) for (let i = 0; i < length; i++) target[to + i] = source[from + i];
  else fill.call(target, length === source.length ? source : partOf(source, from, length), to, to + length);
}

function partOf(source: Uint8Array, from: number, length: number): Uint8Array {
  // Asking an array for its buffer is a call into C++.
  return source === bytes ? new Uint8Array(view.buffer, from, length) : source.subarray(from, from + length);
}

function transfer(m: mbuf_t, offset: number, other: Uint8Array, start: number, length: number, write: boolean): void {
  checkRange('length', length, mbuf_pkthdr_len(m));
  checkRange('offset', offset, mbuf_pkthdr_len(m) - length);
  countCopy(length);
  let skip = offset;
  let done = 0;
  for (let link: number = m; link !== 0 && done < length; ) {
    const at = headerOf(link as mbuf_t);
    const part = Math.min(length - done, headers[at + Field.Length] - skip);
    link = headers[at + Field.Next];
    if (part <= 0) {
      skip -= headers[at + Field.Length];
      continue;
    }
    if (write) copyBytes(other, start + done, bytes, headers[at + Field.Offset] + skip, part);
    else copyBytes(bytes, headers[at + Field.Offset] + skip, other, start + done, part);
    done += part;
    skip = 0;
  }
}

/** Copies `length` bytes of a packet from `offset` to `target` at `start`, which has room for them. */
export function copyOut(m: mbuf_t, offset: number, target: Uint8Array, start: number, length: number): void {
  transfer(m, offset, target, start, length, false);
}

/** Copies `length` bytes of `source` from `start` into a packet at `offset`. The caller knows it to be writable. */
export function copyIn(m: mbuf_t, offset: number, source: Uint8Array, start: number, length: number): void {
  transfer(m, offset, source, start, length, true);
}

/**
 * Copies a packet's bytes from `offset`: `length` of them to `target` at `start`, or by default until `target` is
 * full. Without a target, it copies all of them to a new Buffer.
 */
export function mbuf_copydata(m: mbuf_t, offset?: number): Buffer;
export function mbuf_copydata<T extends Uint8Array>(
  m: mbuf_t,
  offset: number,
  target: T,
  start: number,
  length: number,
): T;
export function mbuf_copydata<T extends Uint8Array>(m: mbuf_t, offset: number, target: T): T;
export function mbuf_copydata(m: mbuf_t, offset = 0, target?: Uint8Array, start = 0, length?: number): Uint8Array {
  checkRange('offset', offset, mbuf_pkthdr_len(m));
  const result = target ?? Buffer.allocUnsafe(mbuf_pkthdr_len(m) - offset);
  checkRange('start', start, result.length);
  if (length !== undefined) checkRange('length', length, result.length - start);
  copyOut(m, offset, result, start, length ?? result.length - start);
  return result;
}

/** Overwrites a packet's bytes from `offset`. Throws if they do not fit, or lie on a shared cluster. */
export function mbuf_copyback(m: mbuf_t, offset: number, source: Uint8Array): void {
  let start = 0;
  for (let piece: mbuf_t | null = m; piece !== null && start < offset + source.length; piece = mbuf_next(piece)) {
    start += mbuf_len(piece);
    if (start > offset && mbuf_len(piece) > 0 && mbuf_mclhasreference(piece)) {
      const message = 'The packet shares its cluster and is read-only; write to the result of mbuf_dup()';
      throw codedError('ERR_MBUF_READ_ONLY', message);
    }
  }
  copyIn(m, offset, source, 0, source.length);
}

/** A new packet with a copy of `source`, or null if the pool is empty. */
export function mbuf_frombytes(source: Uint8Array): mbuf_t | null {
  const m = mbuf_allocpacket(source.length);
  if (m !== null) copyIn(m, 0, source, 0, source.length);
  return m;
}

/** A new packet in one writable mbuf, with a copy of `length` bytes of `m` from `offset` and no offload state. */
export function copyRange(m: mbuf_t, offset: number, length: number): mbuf_t | null {
  checkRange('offset', offset, mbuf_pkthdr_len(m) - length);
  const copy = mbuf_allocpacket(length);
  if (copy !== null) copyOut(m, offset, bytes, mbuf_offset(copy), length);
  return copy;
}

/** A writable copy of a packet in one mbuf, with its offload state, or null if the pool is empty. */
export function mbuf_dup(m: mbuf_t): mbuf_t | null {
  const copy = copyRange(m, 0, mbuf_pkthdr_len(m));
  if (copy !== null) copyPacketHeader(m, copy);
  return copy;
}

/**
 * Makes the first `length` bytes of a packet contiguous, and returns its first mbuf. If the packet is shorter, or
 * the pool is empty, frees the packet and returns null.
 */
export function mbuf_pullup(m: mbuf_t, length: number): mbuf_t | null {
  return mbuf_len(m) >= length ? m : pullupWritable(m, length);
}

/** As `mbuf_pullup`, and those bytes are writable too. */
export function pullupWritable(m: mbuf_t, length: number): mbuf_t | null {
  if (makeWritable(m, length)) return m;
  mbuf_freem(m);
  return null;
}

/** Makes the first `length` bytes of a packet contiguous and writable. If it cannot, the packet is left as it was. */
export function makeWritable(m: mbuf_t, length: number): boolean {
  if (mbuf_len(m) >= length && !mbuf_mclhasreference(m)) return true;
  const front = length <= Math.min(mbuf_pkthdr_len(m), Size.Large - Size.Headroom) ? copyRange(m, 0, length) : null;
  if (front !== null) replaceFront(m, front);
  return front !== null;
}

/** A new packet with a copy of `length` bytes at `at` in the pool. It is made for headers: they number a few dozen. */
export function copyHeaders(at: number, length: number): mbuf_t | null {
  const m = allocate(Size.Headroom, length);
  if (m === null) return null;
  const to = mbuf_offset(m);
  const pool = view;
  let done = 0;
  for (; done + 4 <= length; done += 4) pool.setInt32(to + done, pool.getInt32(at + done, true), true);
  for (; done < length; done++) pool.setUint8(to + done, pool.getUint8(at + done));
  countCopy(length);
  return m;
}
