/** The functions that copy packet bytes. They count each byte in `mbufPool.stats().bytesCopied`. */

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

/** Up to this many bytes, a loop is faster than making the view that `Buffer.fill` needs. */
const SHORT_COPY = 256;
const fill: (this: Uint8Array, value: Uint8Array, start: number, end: number) => unknown = Buffer.prototype.fill;

/**
 * Copies bytes between two ranges that must not overlap. In shared memory, V8 copies one byte at a time unless the
 * source and the target have the same alignment. That affects `set`, `copyWithin` and, on Node 20, `Buffer.copy`.
 * `Buffer.fill` with a pattern as long as the range is a plain memcpy, which is 27 times as fast for 64 KiB.
 */
function copyBytes(source: Uint8Array, from: number, target: Uint8Array, to: number, length: number): void {
  if (length <= SHORT_COPY) copyShort(source, from, target, to, length);
  else fill.call(target, length === source.length ? source : partOf(source, from, length), to, to + length);
}

/** Copies four bytes at a time through the pool's DataView. The source or the target is the pool. */
function copyShort(source: Uint8Array, from: number, target: Uint8Array, to: number, length: number): void {
  const pool = view;
  let done = 0;
  if (target === bytes) {
    for (let at = from; done + 4 <= length; done += 4, at += 4) {
      pool.setInt32(
        to + done,
        source[at] | (source[at + 1] << 8) | (source[at + 2] << 16) | (source[at + 3] << 24),
        true,
      );
    }
  } else {
    for (let at = to; done + 4 <= length; done += 4, at += 4) {
      const word = pool.getInt32(from + done, true);
      target[at] = word & 0xff;
      target[at + 1] = (word >> 8) & 0xff;
      target[at + 2] = (word >> 16) & 0xff;
      target[at + 3] = word >>> 24;
    }
  }
  for (; done < length; done++) target[to + done] = source[from + done];
}

function partOf(source: Uint8Array, from: number, length: number): Uint8Array {
  // Getting a typed array's buffer is a call into C++, so the pool's buffer is taken from `view` instead.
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

/** Copies `length` bytes from `offset` in a packet to `start` in `target`. The caller ensures that they fit. */
export function copyOut(m: mbuf_t, offset: number, target: Uint8Array, start: number, length: number): void {
  transfer(m, offset, target, start, length, false);
}

/** Copies `length` bytes from `start` in `source` to `offset` in a packet. The caller ensures that it is writable. */
export function copyIn(m: mbuf_t, offset: number, source: Uint8Array, start: number, length: number): void {
  transfer(m, offset, source, start, length, true);
}

/**
 * Copies bytes out of a packet, starting at `offset`. Without a `target`, it returns the rest of the packet in a new
 * Buffer. With a `target`, it copies `length` bytes to position `start`, or by default fills the target, and returns
 * the target. Throws if the packet has too few bytes. The caller still owns the packet.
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

/**
 * Overwrites a packet's bytes with `source`, starting at `offset`. The packet does not grow, so the call throws if the
 * bytes do not fit. Throws `ERR_MBUF_READ_ONLY` if the range lies in a shared cluster.
 */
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

/** Returns a new packet that holds a copy of `source`, or null if the pool is empty. The caller owns the packet. */
export function mbuf_frombytes(source: Uint8Array): mbuf_t | null {
  const m = mbuf_allocpacket(source.length);
  if (m !== null) copyIn(m, 0, source, 0, source.length);
  return m;
}

/**
 * Copies `length` bytes from `offset` in `m` into a new, writable packet of one mbuf, without offload state. Returns
 * null if the pool is empty.
 */
export function copyRange(m: mbuf_t, offset: number, length: number): mbuf_t | null {
  checkRange('offset', offset, mbuf_pkthdr_len(m) - length);
  const copy = mbuf_allocpacket(length);
  if (copy !== null) copyOut(m, offset, bytes, mbuf_offset(copy), length);
  return copy;
}

/**
 * Returns a writable copy of a packet in one mbuf, with the same offload state, or null if the pool is empty. The
 * caller owns both packets.
 */
export function mbuf_dup(m: mbuf_t): mbuf_t | null {
  const copy = copyRange(m, 0, mbuf_pkthdr_len(m));
  if (copy !== null) copyPacketHeader(m, copy);
  return copy;
}

/**
 * Makes the first `length` bytes of a packet contiguous in its first mbuf, and returns that mbuf. If the packet is
 * shorter than `length`, or the pool is empty, frees the packet and returns null.
 */
export function mbuf_pullup(m: mbuf_t, length: number): mbuf_t | null {
  return mbuf_len(m) >= length ? m : pullupWritable(m, length);
}

/** Like `mbuf_pullup`, but also makes those bytes writable. */
export function pullupWritable(m: mbuf_t, length: number): mbuf_t | null {
  if (makeWritable(m, length)) return m;
  mbuf_freem(m);
  return null;
}

/**
 * Makes the first `length` bytes of a packet contiguous and writable. On failure, returns false and leaves the packet
 * unchanged.
 */
export function makeWritable(m: mbuf_t, length: number): boolean {
  if (mbuf_len(m) >= length && !mbuf_mclhasreference(m)) return true;
  const front = length <= Math.min(mbuf_pkthdr_len(m), Size.Large - Size.Headroom) ? copyRange(m, 0, length) : null;
  if (front !== null) replaceFront(m, front);
  return front !== null;
}

/**
 * Copies `length` bytes from offset `at` of the pool's memory into a new packet, or returns null if the pool is empty.
 * The loop is meant for protocol headers of a few dozen bytes.
 */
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
