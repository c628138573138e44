/** The Internet checksum over an mbuf chain. */
import { pullupWritable } from '../mbuf/copy.js';
import { Checksum, type mbuf_t } from '../mbuf/layout.js';
import { mbuf_len, mbuf_next, mbuf_offset, mbuf_pkthdr_len } from '../mbuf/mbuf.js';
import { checksumOffset, checksumStart, checksumState, setChecksum } from '../mbuf/offload.js';
import { view } from '../mbuf/pool.js';
import { fold, sumBytes, swapBytes } from '../wire/checksum.js';
import { Udp } from '../wire/udp.js';

/** Adds `length` bytes of a packet from `offset` to the sum `initial`. Bytes with a right checksum sum to 0xffff. */
export function sumPacket(packet: mbuf_t, offset: number, length: number, initial = 0): number {
  let sum = initial;
  let skip = offset;
  let done = 0;
  for (let m: mbuf_t | null = packet; m !== null && done < length; m = mbuf_next(m)) {
    const part = Math.min(length - done, mbuf_len(m) - skip);
    if (part <= 0) {
      skip -= mbuf_len(m);
      continue;
    }
    const partSum = sumBytes(view, mbuf_offset(m) + skip, part);
    sum = fold(sum + (done & 1 ? swapBytes(partSum) : partSum));
    done += part;
    skip = 0;
  }
  return sum;
}

/**
 * In UDP 0 means "no checksum", so a sum of 0 is sent as 0xffff (RFC 768). `field`, the checksum's offset, tells UDP.
 */
export function checksumOnWire(checksum: number, field: number): number {
  return checksum === 0 && field === Udp.Checksum ? 0xffff : checksum;
}

/**
 * Finishes a partial checksum, and returns the packet's first mbuf. If the field lies outside the packet, or the pool
 * is empty, frees the packet and returns null.
 */
export function finishChecksum(packet: mbuf_t): mbuf_t | null {
  if (checksumState(packet) !== Checksum.Partial) return packet;
  const start = checksumStart(packet);
  const offset = checksumOffset(packet);
  const m = pullupWritable(packet, start < 0 ? mbuf_pkthdr_len(packet) + 1 : start + offset + 2);
  if (m === null) return null;
  const checksum = sumPacket(m, start, mbuf_pkthdr_len(m) - start) ^ 0xffff;
  view.setUint16(mbuf_offset(m) + start + offset, checksumOnWire(checksum, offset));
  setChecksum(m, Checksum.Unverified);
  return m;
}
