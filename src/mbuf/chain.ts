/** Functions that extend, trim, join and share packets without copying their bytes. */
import { Field, type mbuf_t, Size } from './layout.js';
import { checkRange, mbuf_freem, mbuf_leadingspace, mbuf_pkthdr_len } from './mbuf.js';
import { copyPacketHeader } from './offload.js';
import { allocate, allocateReference, headerOf, headers, release } from './pool.js';

/** Puts the new mbuf `head` in front of the packet `m`, and moves the packet header to it. */
function pushHead(head: mbuf_t, m: mbuf_t): void {
  const at = headerOf(head);
  const old = headerOf(m);
  copyPacketHeader(m, head);
  headers[at + Field.Next] = m;
  headers[at + Field.NextPacket] = headers[old + Field.NextPacket];
  headers[old + Field.NextPacket] = 0;
}

/**
 * Adds `length` uninitialized bytes, at most 1,920, to the front of a packet. It uses the packet's headroom if there is
 * enough, and otherwise adds a new mbuf. Returns the packet's first mbuf, which the caller must use in place of `m`. If
 * the pool is empty, frees the packet and returns null.
 */
export function mbuf_prepend(m: mbuf_t, length: number): mbuf_t | null {
  checkRange('length', length, Size.Small - Size.Headroom);
  let head: mbuf_t | null = m;
  if (mbuf_leadingspace(m) < length) {
    head = allocate(Size.Headroom + length, 0);
    if (head === null) {
      mbuf_freem(m);
      return null;
    }
    pushHead(head, m);
  }
  const at = headerOf(head);
  headers[at + Field.Offset] -= length;
  headers[at + Field.Length] += length;
  headers[at + Field.PacketLength] += length;
  headers[at + Field.ChecksumStart] += length;
  return head;
}

/**
 * Trims `length` bytes from the front of a packet, or from its end if `length` is negative. Trimming more bytes than
 * the packet has leaves it empty. `m` remains the packet's first mbuf, even if it holds no more bytes.
 */
export function mbuf_adj(m: mbuf_t, length: number): void {
  checkRange('length', Math.abs(length), 0x7fffffff);
  const total = mbuf_pkthdr_len(m);
  if (length < 0) truncate(m, Math.max(0, total + length));
  else trimFront(m, Math.min(total, length));
}

function trimFront(m: mbuf_t, length: number): void {
  const first = headerOf(m);
  headers[first + Field.PacketLength] -= length;
  headers[first + Field.ChecksumStart] -= length;
  for (let left = length, link: number = m; left > 0 && link !== 0; ) {
    const at = headerOf(link as mbuf_t);
    const cut = Math.min(left, headers[at + Field.Length]);
    headers[at + Field.Offset] += cut;
    headers[at + Field.Length] -= cut;
    left -= cut;
    link = headers[at + Field.Next];
  }
}

/** Shortens a packet to `length` bytes, and frees the mbufs after that point. The packet must be at least that long. */
export function truncate(m: mbuf_t, length: number): void {
  let at = headerOf(m);
  let left = length;
  headers[at + Field.PacketLength] = length;
  while (left > headers[at + Field.Length]) {
    left -= headers[at + Field.Length];
    at = headerOf(headers[at + Field.Next] as mbuf_t);
  }
  const rest = headers[at + Field.Next];
  headers[at + Field.Length] = left;
  headers[at + Field.Next] = 0;
  if (rest !== 0) mbuf_freem(rest as mbuf_t);
}

/** Sets both the mbuf's length and the packet's length, after a driver has read `length` bytes into a new mbuf. */
export function setFilled(m: mbuf_t, length: number): void {
  const at = headerOf(m);
  headers[at + Field.Length] = length;
  headers[at + Field.PacketLength] = length;
}

/** Appends the packet `tail` to the packet `m` without copying. `tail` becomes part of `m`, and is freed with it. */
export function mbuf_concatenate(m: mbuf_t, tail: mbuf_t): void {
  const added = mbuf_pkthdr_len(tail);
  let at = headerOf(m);
  headers[at + Field.PacketLength] += added;
  while (headers[at + Field.Next] !== 0) at = headerOf(headers[at + Field.Next] as mbuf_t);
  headers[at + Field.Next] = tail;
}

/**
 * Returns a new packet that shares `length` bytes of `m`, starting at `offset`. The caller owns both packets. The
 * shared clusters are read-only until only one mbuf refers to them. A copy of the whole packet keeps the offload state.
 * Returns null if the pool is empty.
 */
export function mbuf_copym(m: mbuf_t, offset = 0, length = mbuf_pkthdr_len(m) - offset): mbuf_t | null {
  const total = mbuf_pkthdr_len(m);
  checkRange('offset', offset, total);
  checkRange('length', length, total - offset);
  const copy = shareRange(m, offset, length);
  if (copy !== null && length === total) copyPacketHeader(m, copy);
  return copy;
}

/**
 * Like `mbuf_copym`, but `from` may be any mbuf of a chain, the range is not checked, and the result has no offload
 * state.
 */
export function shareRange(from: mbuf_t, offset: number, length: number): mbuf_t | null {
  let at = headerOf(from);
  let skip = offset;
  while (skip >= headers[at + Field.Length] && headers[at + Field.Next] !== 0) {
    skip -= headers[at + Field.Length];
    at = headerOf(headers[at + Field.Next] as mbuf_t);
  }
  let head: mbuf_t | null = null;
  let last = 0;
  for (let left = length; ; skip = 0) {
    const part = Math.min(left, headers[at + Field.Length] - skip);
    const piece = allocateReference(headers[at + Field.Cluster], headers[at + Field.Offset] + skip, part);
    if (piece === null) {
      if (head !== null) mbuf_freem(head);
      return null;
    }
    if (head === null) head = piece;
    else headers[last + Field.Next] = piece;
    last = headerOf(piece);
    left -= part;
    if (left === 0) break;
    at = headerOf(headers[at + Field.Next] as mbuf_t);
  }
  headers[headerOf(head) + Field.PacketLength] = length;
  return head;
}

/**
 * Replaces the first bytes of the packet `m` with the same number of bytes in the new mbuf `front`. The two mbufs swap
 * clusters, so that `m` remains the packet's first mbuf.
 */
export function replaceFront(m: mbuf_t, front: mbuf_t): void {
  const first = headerOf(m);
  const second = headerOf(front);
  for (let field = Field.Offset; field <= Field.Cluster; field++) {
    const word = headers[first + field];
    headers[first + field] = headers[second + field];
    headers[second + field] = word;
  }
  headers[second + Field.Next] = headers[first + Field.Next];
  headers[first + Field.Next] = front;
  trimFront(front, headers[first + Field.Length]);
}

/**
 * Trims `length` bytes from a packet, frees its first mbuf if that is left empty, and returns the resulting first mbuf.
 * The bytes must all lie in the first mbuf, and the packet must be longer than `length`.
 */
export function withoutFront(m: mbuf_t, length: number): mbuf_t {
  const at = headerOf(m);
  trimFront(m, length);
  if (headers[at + Field.Length] > 0) return m;
  const left = headers[at + Field.PacketLength];
  const rest = release(m) as mbuf_t;
  headers[headerOf(rest) + Field.PacketLength] = left;
  return rest;
}

export function countPieces(packet: mbuf_t): number {
  let count = 0;
  for (let link: number = packet; link !== 0; link = headers[headerOf(link as mbuf_t) + Field.Next]) count++;
  return count;
}
