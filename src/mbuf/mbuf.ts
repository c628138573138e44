/**
 * Allocating, linking and sizing mbufs, under the names of Apple's mbuf interface.
 *
 * A packet is a chain of mbufs linked by `mbuf_next`; packets form lists by `mbuf_nextpkt`. Whoever holds a packet
 * must free it or hand it on. Every function throws on an mbuf that is not live.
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
 * A packet of `length` bytes in one mbuf, or null if the pool is empty. The bytes are not cleared. With its headroom
 * (128 by default) a packet may take 69,632 bytes.
 */
export function mbuf_allocpacket(length: number, headroom = 128): mbuf_t | null {
  checkRange('headroom', headroom, Size.Large);
  checkRange('length', length, Size.Large - headroom);
  return allocate(headroom, length);
}

/** Frees one mbuf, and returns the next of its chain. */
export function mbuf_free(m: mbuf_t): mbuf_t | null {
  return orNull(release(m));
}

/** Frees a packet: every mbuf of its chain. */
export function mbuf_freem(m: mbuf_t): void {
  let next = release(m);
  while (next !== 0) next = release(next as mbuf_t);
}

/** Frees a list of packets, and returns their number. */
export function mbuf_freem_list(list: mbuf_t | null): number {
  let count = 0;
  for (let m = list; m !== null; count++) {
    const next = mbuf_nextpkt(m);
    mbuf_freem(m);
    m = next;
  }
  return count;
}

export function mbuf_next(m: mbuf_t): mbuf_t | null {
  return orNull(headers[headerOf(m) + Field.Next]);
}

/** Links `next` behind `m`. The packet's length is the caller's to update. */
export function mbuf_setnext(m: mbuf_t, next: mbuf_t | null): void {
  if (next !== null) headerOf(next);
  headers[headerOf(m) + Field.Next] = next ?? 0;
}

export function mbuf_nextpkt(m: mbuf_t): mbuf_t | null {
  return orNull(headers[headerOf(m) + Field.NextPacket]);
}

export function mbuf_setnextpkt(m: mbuf_t, next: mbuf_t | null): void {
  if (next !== null) headerOf(next);
  headers[headerOf(m) + Field.NextPacket] = next ?? 0;
}

/** The number of bytes in this one mbuf. */
export function mbuf_len(m: mbuf_t): number {
  return headers[headerOf(m) + Field.Length];
}

/** The most bytes that this mbuf can hold from where its data starts. */
export function mbuf_maxlen(m: mbuf_t): number {
  const at = headerOf(m);
  const cluster = headers[at + Field.Cluster];
  return clusterStart(cluster) + clusterSize(cluster) - headers[at + Field.Offset];
}

/** Sets the length of this one mbuf. The packet's length is the caller's to update. */
export function mbuf_setlen(m: mbuf_t, length: number): void {
  checkRange('length', length, mbuf_maxlen(m));
  headers[headerOf(m) + Field.Length] = length;
}

/** The number of bytes in the whole packet. */
export function mbuf_pkthdr_len(m: mbuf_t): number {
  return headers[headerOf(m) + Field.PacketLength];
}

export function mbuf_pkthdr_setlen(m: mbuf_t, length: number): void {
  checkRange('length', length, 0x7fffffff);
  headers[headerOf(m) + Field.PacketLength] = length;
}

/** A view of this one mbuf's bytes in pool memory, valid until it is freed. Check `mbuf_mclhasreference` to write. */
export function mbuf_data(m: mbuf_t): Uint8Array {
  const at = headerOf(m);
  return new Uint8Array(bytes.buffer, headers[at + Field.Offset], headers[at + Field.Length]);
}

/** Where this mbuf's data starts in `mbuf_memory()`. With it, a hot path reads packets without making a view. */
export function mbuf_offset(m: mbuf_t): number {
  return headers[headerOf(m) + Field.Offset];
}

/** All of the pool's packet memory. */
export function mbuf_memory(): Uint8Array {
  if (headers.length === 0) ensurePool();
  return bytes;
}

/** `mbuf_memory()` as a DataView. */
export function mbuf_view(): DataView {
  if (headers.length === 0) ensurePool();
  return view;
}

/** Whether another mbuf shares this one's cluster, which makes its bytes read-only. */
export function mbuf_mclhasreference(m: mbuf_t): boolean {
  return clusterIsShared(headers[headerOf(m) + Field.Cluster]);
}

/** The free bytes in front of the data; none on a shared cluster. */
export function mbuf_leadingspace(m: mbuf_t): number {
  const at = headerOf(m);
  const cluster = headers[at + Field.Cluster];
  return clusterIsShared(cluster) ? 0 : headers[at + Field.Offset] - clusterStart(cluster);
}

/** The free bytes behind the data; none on a shared cluster. */
export function mbuf_trailingspace(m: mbuf_t): number {
  return mbuf_mclhasreference(m) ? 0 : mbuf_maxlen(m) - mbuf_len(m);
}
