/**
 * Functions that allocate, link and resize mbufs, named after those of Apple's mbuf interface.
 *
 * A packet is a chain of mbufs linked by `mbuf_next`, and a list of packets is linked by `mbuf_nextpkt`. The owner of a
 * packet must free it or pass it on. Every function throws `ERR_MBUF_NOT_LIVE` for an mbuf that has been freed.
 */

import { notWholeNumber } from '../base/checks.js';
import { Field, type mbuf_t, Size } from './layout.js';
import {
  allocate,
  bytes,
  clusterIsShared,
  clusterSize,
  clusterStart,
  ensurePool,
  headerOf,
  headers,
  release,
  view,
} from './pool.js';

/** Throws unless `value` is a whole number from 0 to `most`. */
export function checkRange(name: string, value: number, most: number): void {
  if (value >>> 0 !== value || value > most) throw notWholeNumber(name, value, 0, most);
}

export function orNull(link: number): mbuf_t | null {
  return link === 0 ? null : (link as mbuf_t);
}

/**
 * Allocates a packet of `length` uninitialized bytes in one mbuf, or returns null if the pool is empty. The caller owns
 * the packet. `headroom` is the number of bytes to reserve in front for headers, 128 by default. `length` and
 * `headroom` together may be at most 69,632 bytes.
 */
export function mbuf_allocpacket(length: number, headroom = 128): mbuf_t | null {
  checkRange('headroom', headroom, Size.Large);
  checkRange('length', length, Size.Large - headroom);
  return allocate(headroom, length);
}

/** Frees one mbuf. Returns the next mbuf of its chain, or null if there is none. */
export function mbuf_free(m: mbuf_t): mbuf_t | null {
  return orNull(release(m));
}

/** Frees a packet, including every mbuf of its chain. It does not free the packets that follow in a list. */
export function mbuf_freem(m: mbuf_t): void {
  let next = release(m);
  while (next !== 0) next = release(next as mbuf_t);
}

/** Frees every packet of a list, and returns how many there were. */
export function mbuf_freem_list(list: mbuf_t | null): number {
  let count = 0;
  for (let m = list; m !== null; count++) {
    const next = mbuf_nextpkt(m);
    mbuf_freem(m);
    m = next;
  }
  return count;
}

/** Returns the next mbuf of the same packet, or null if `m` is the last. */
export function mbuf_next(m: mbuf_t): mbuf_t | null {
  return orNull(headers[headerOf(m) + Field.Next]);
}

/**
 * Makes `next` the mbuf after `m` in its chain. The caller must update the packet's length with `mbuf_pkthdr_setlen`.
 */
export function mbuf_setnext(m: mbuf_t, next: mbuf_t | null): void {
  if (next !== null) headerOf(next);
  headers[headerOf(m) + Field.Next] = next ?? 0;
}

/** Returns the next packet of a list, or null if `m` is the last. */
export function mbuf_nextpkt(m: mbuf_t): mbuf_t | null {
  return orNull(headers[headerOf(m) + Field.NextPacket]);
}

/** Makes `next` the packet after `m` in a list. Null makes `m` the last packet. */
export function mbuf_setnextpkt(m: mbuf_t, next: mbuf_t | null): void {
  if (next !== null) headerOf(next);
  headers[headerOf(m) + Field.NextPacket] = next ?? 0;
}

/** Returns the number of bytes in this one mbuf. `mbuf_pkthdr_len` gives the length of the whole packet. */
export function mbuf_len(m: mbuf_t): number {
  return headers[headerOf(m) + Field.Length];
}

/** Returns the number of bytes from the start of this mbuf's data to the end of its cluster. */
export function mbuf_maxlen(m: mbuf_t): number {
  const at = headerOf(m);
  const cluster = headers[at + Field.Cluster];
  return clusterStart(cluster) + clusterSize(cluster) - headers[at + Field.Offset];
}

/** Sets the length of this one mbuf, in bytes. The caller must update the packet's length with `mbuf_pkthdr_setlen`. */
export function mbuf_setlen(m: mbuf_t, length: number): void {
  checkRange('length', length, mbuf_maxlen(m));
  headers[headerOf(m) + Field.Length] = length;
}

/** Returns the number of bytes in the whole packet. `m` must be the packet's first mbuf. */
export function mbuf_pkthdr_len(m: mbuf_t): number {
  return headers[headerOf(m) + Field.PacketLength];
}

/** Records the length of the whole packet, in bytes. It must equal the total of `mbuf_len` over the packet's mbufs. */
export function mbuf_pkthdr_setlen(m: mbuf_t, length: number): void {
  checkRange('length', length, 0x7fffffff);
  headers[headerOf(m) + Field.PacketLength] = length;
}

/**
 * Returns a view of this one mbuf's bytes in the pool's memory. The view is valid until the mbuf is freed. Write to it
 * only if `mbuf_mclhasreference` returns false.
 */
export function mbuf_data(m: mbuf_t): Uint8Array {
  const at = headerOf(m);
  return new Uint8Array(bytes.buffer, headers[at + Field.Offset], headers[at + Field.Length]);
}

/**
 * Returns the offset of this mbuf's data in `mbuf_memory()` and `mbuf_view()`. A hot path can use it to read packets
 * without creating a view for each one.
 */
export function mbuf_offset(m: mbuf_t): number {
  return headers[headerOf(m) + Field.Offset];
}

/** Returns all of the pool's packet memory. `mbuf_offset` gives the position of an mbuf's data in it. */
export function mbuf_memory(): Uint8Array {
  if (headers.length === 0) ensurePool();
  return bytes;
}

/** Returns the same memory as `mbuf_memory()`, as a DataView. */
export function mbuf_view(): DataView {
  if (headers.length === 0) ensurePool();
  return view;
}

/** Whether another mbuf shares this one's cluster, which makes its bytes read-only. */
export function mbuf_mclhasreference(m: mbuf_t): boolean {
  return clusterIsShared(headers[headerOf(m) + Field.Cluster]);
}

/** Returns the number of free bytes before this mbuf's data, or 0 if its cluster is shared. */
export function mbuf_leadingspace(m: mbuf_t): number {
  const at = headerOf(m);
  const cluster = headers[at + Field.Cluster];
  return clusterIsShared(cluster) ? 0 : headers[at + Field.Offset] - clusterStart(cluster);
}

/** Returns the number of free bytes after this mbuf's data, or 0 if its cluster is shared. */
export function mbuf_trailingspace(m: mbuf_t): number {
  return mbuf_mclhasreference(m) ? 0 : mbuf_maxlen(m) - mbuf_len(m);
}
