/** The Internet checksum over an mbuf chain. */
import { pullupWritable } from '../mbuf/copy.js';
import { Checksum, type mbuf_t } from '../mbuf/layout.js';
import { checkRange, mbuf_offset, mbuf_pkthdr_len } from '../mbuf/mbuf.js';
import { checksumOffset, checksumStart, checksumState, setChecksum } from '../mbuf/offload.js';
import { view } from '../mbuf/pool.js';
import { checksumOnWire, fold } from '../wire/checksum.js';
import { addToSum, beginSums, endSums } from './sum-batch.js';

const oneSum = new Uint16Array(1);

/**
 * Returns the 16-bit one's complement sum (RFC 1071) of `length` bytes of a packet from `offset`, added to `initial`.
 * Bytes that include a correct checksum sum to 0xffff. The caller still owns the packet.
 *
 * Throws `ERR_OUT_OF_RANGE` if the range is not inside the packet.
 */
export function sumPacket(packet: mbuf_t, offset: number, length: number, initial = 0): number {
  checkRange('offset', offset, mbuf_pkthdr_len(packet));
  checkRange('length', length, mbuf_pkthdr_len(packet) - offset);
  oneSum[0] = fold(initial);
  beginSums(oneSum);
  addToSum(0, packet, offset, length);
  endSums();
  return oneSum[0];
}

/**
 * Finishes the partial checksum of a packet that needs no segmentation, and returns the packet. A packet without a
 * partial checksum is returned unchanged.
 *
 * If the checksum field lies outside the packet, or the pool has no room for a writable copy of the headers, it frees
 * the packet and returns null.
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
