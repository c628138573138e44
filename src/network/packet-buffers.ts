/** Packets for drivers: allocated to the hardware's constraints, copied and replaced. */
import { truncate } from '../mbuf/chain.js';
import { copyOut } from '../mbuf/copy.js';
import { type mbuf_t, Size } from '../mbuf/layout.js';
import {
  checkRange,
  mbuf_allocpacket,
  mbuf_next,
  mbuf_offset,
  mbuf_pkthdr_len,
  mbuf_pkthdr_setlen,
  mbuf_setlen,
} from '../mbuf/mbuf.js';
import { copyPacketHeader } from '../mbuf/offload.js';
import { bytes } from '../mbuf/pool.js';

export interface IOPacketBufferConstraints {
  /** A buffer starts at a multiple of this: a power of two up to 2048. */
  alignStart: number;
  /** A buffer has room for its length rounded up to a multiple of this: a power of two up to 2048. */
  alignLength: number;
}

export interface IOPacketReplacement {
  /** The received packet, to pass to `inputPacket`. */
  packet: mbuf_t;
  /** The buffer that the driver receives into next. */
  buffer: mbuf_t;
  /** False if `packet` is a copy, and `buffer` is the one given. */
  replaced: boolean;
}

/** A frame up to this long is cheaper to copy than to give a new buffer. */
export const COPY_THRESHOLD = 200;

export function areValidConstraints({ alignStart, alignLength }: IOPacketBufferConstraints): boolean {
  return [alignStart, alignLength].every((n) => Number.isInteger(Math.log2(n)) && n >= 1 && n <= Size.Small);
}

export function allocateAligned(size: number, { alignStart, alignLength }: IOPacketBufferConstraints): mbuf_t | null {
  const headroom = Math.max(Size.Headroom, alignStart);
  const room = Math.ceil(size / alignLength) * alignLength;
  if (size >>> 0 !== size || headroom + room > Size.Large) return null;
  const m = mbuf_allocpacket(room, headroom);
  if (m !== null && room !== size) setReceivedLength(m, size);
  return m;
}

/** Fills `copy` from the front of `source`. A copy of the whole packet keeps its offload state. */
export function fillCopy(source: mbuf_t, copy: mbuf_t): void {
  const size = mbuf_pkthdr_len(copy);
  copyOut(source, 0, bytes, mbuf_offset(copy), size);
  if (size === mbuf_pkthdr_len(source)) copyPacketHeader(source, copy);
}

/** Makes a packet `length` bytes long. A chain can only be cut; one mbuf can also grow within its cluster. */
export function setReceivedLength(m: mbuf_t, length: number): void {
  if (mbuf_next(m) === null) {
    mbuf_setlen(m, length);
    mbuf_pkthdr_setlen(m, length);
  } else {
    checkRange('length', length, mbuf_pkthdr_len(m));
    truncate(m, length);
  }
}
