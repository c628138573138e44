/** Allocates, copies and resizes drivers' packet buffers, respecting the device's alignment constraints. */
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

/** The alignment that a device needs of the packets that `allocatePacket` returns. */
export interface IOPacketBufferConstraints {
  /** The alignment in bytes of a buffer's start: a power of two up to 2048. */
  alignStart: number;
  /** A buffer has room for its length rounded up to a multiple of this many bytes: a power of two up to 2048. */
  alignLength: number;
}

/** The result of `replacePacket` and `replaceOrCopyPacket`. The driver owns both mbufs. */
export interface IOPacketReplacement {
  /** The received packet, to pass to `inputPacket`. */
  packet: mbuf_t;
  /** The buffer that the driver receives into next. */
  buffer: mbuf_t;
  /** True if `buffer` is new. False if `packet` is a copy, and `buffer` is the driver's original buffer. */
  replaced: boolean;
}

/** The length in bytes up to which copying a frame is cheaper than replacing its buffer. */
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

/** Sets a packet's length. A chain can only be shortened, but a single mbuf can also grow within its cluster. */
export function setReceivedLength(m: mbuf_t, length: number): void {
  if (mbuf_next(m) === null) {
    mbuf_setlen(m, length);
    mbuf_pkthdr_setlen(m, length);
  } else {
    checkRange('length', length, mbuf_pkthdr_len(m));
    truncate(m, length);
  }
}
