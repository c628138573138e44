/**
 * Accessors for the checksum and segmentation state in a packet's header. The state is preserved when the packet is
 * prepended to, trimmed or copied whole.
 */

import { invalidValue } from '../base/errors.js';
import { type OptionNames, warnOfUnknownOptions } from '../base/options.js';
import { Checksum, Field, type mbuf_t, Segmentation } from './layout.js';
import { checkRange } from './mbuf.js';
import { headerOf, headers } from './pool.js';

export function checksumState(m: mbuf_t): Checksum {
  return headers[headerOf(m) + Field.Checksum];
}

/** For a partial checksum, returns the offset in the packet at which the checksummed bytes start. */
export function checksumStart(m: mbuf_t): number {
  return headers[headerOf(m) + Field.ChecksumStart];
}

/** For a partial checksum, returns the offset of the checksum field from `checksumStart`. */
export function checksumOffset(m: mbuf_t): number {
  return headers[headerOf(m) + Field.ChecksumOffset];
}

export function setChecksum(m: mbuf_t, state: Checksum, start = 0, offset = 0): void {
  const at = headerOf(m);
  headers[at + Field.Checksum] = state;
  headers[at + Field.ChecksumStart] = start;
  headers[at + Field.ChecksumOffset] = offset;
}

export function segmentation(m: mbuf_t): Segmentation {
  return headers[headerOf(m) + Field.Segmentation];
}

/** For a packet that is to be segmented, returns the number of payload bytes in each segment. */
export function segmentSize(m: mbuf_t): number {
  return headers[headerOf(m) + Field.SegmentSize];
}

export function setSegmentation(m: mbuf_t, type: Segmentation, size: number): void {
  const at = headerOf(m);
  headers[at + Field.Segmentation] = type;
  headers[at + Field.SegmentSize] = size;
}

/** Copies the packet length, the offload state and the holder from the packet `from` to `to`. */
export function copyPacketHeader(from: mbuf_t, to: mbuf_t): void {
  const source = headerOf(from);
  const target = headerOf(to);
  for (let field = Field.PacketLength; field <= Field.Holder; field++) {
    headers[target + field] = headers[source + field];
  }
}

/** The checksum and segmentation state of a packet. Drivers that support offloads read and set it. */
export interface MbufOffload {
  /**
   * The state of the TCP or UDP checksum. `'unverified'` means that it is complete but has not been checked, and
   * `'verified'` that it has been checked. `'partial'` means that the field holds only the pseudo-header checksum, to
   * which the bytes from `checksumStart` on must still be added.
   */
  checksum: 'unverified' | 'partial' | 'verified';
  /** For a partial checksum, the offset in bytes from the start of the packet to the first checksummed byte. */
  checksumStart: number;
  /** For a partial checksum, the offset in bytes of the checksum field from `checksumStart`. */
  checksumOffset: number;
  /** The kind of segmentation (GSO). Unless it is `'none'`, the packet represents a series of smaller packets. */
  segmentation: 'none' | 'tcp4' | 'tcp6' | 'udp';
  /** For a packet that is to be segmented, the number of payload bytes in each segment. */
  segmentSize: number;
}

const FIELDS: OptionNames<MbufOffload> = {
  checksum: true,
  checksumStart: true,
  checksumOffset: true,
  segmentation: true,
  segmentSize: true,
};

const CHECKSUMS = ['unverified', 'partial', 'verified'] as const;
const SEGMENTATIONS = new Map<Segmentation, MbufOffload['segmentation']>([
  [Segmentation.None, 'none'],
  [Segmentation.Tcp4, 'tcp4'],
  [Segmentation.Tcp6, 'tcp6'],
  [Segmentation.Udp, 'udp'],
]);

/** Returns a copy of a packet's offload state. Fields that do not apply to the packet are 0. */
export function mbuf_get_offload(m: mbuf_t): MbufOffload {
  const partial = checksumState(m) === Checksum.Partial;
  const type = SEGMENTATIONS.get(segmentation(m) & ~Segmentation.Ecn) ?? 'none';
  return {
    checksum: CHECKSUMS[checksumState(m)],
    checksumStart: partial ? checksumStart(m) : 0,
    checksumOffset: partial ? checksumOffset(m) : 0,
    segmentation: type,
    segmentSize: type === 'none' ? 0 : segmentSize(m),
  };
}

/**
 * Replaces a packet's whole offload state. Omitted fields become `'unverified'`, `'none'` or 0. The caller still owns
 * the packet.
 */
export function mbuf_set_offload(m: mbuf_t, offload: Partial<MbufOffload>): void {
  warnOfUnknownOptions('mbuf_set_offload()', offload, FIELDS);
  const { checksumStart: start = 0, checksumOffset: offset = 0, segmentSize: size = 0 } = offload;
  const state = CHECKSUMS.indexOf(offload.checksum ?? 'unverified');
  const type = [...SEGMENTATIONS].find(([, name]) => name === (offload.segmentation ?? 'none'));
  if (state < 0 || type === undefined) {
    throw invalidValue(`Unknown offload ${JSON.stringify(state < 0 ? offload.checksum : offload.segmentation)}`);
  }
  checkRange('checksumStart', start, 0xffff);
  checkRange('checksumOffset', offset, 0xffff);
  checkRange('segmentSize', size, 0xffff);
  setChecksum(m, state, start, offset);
  setSegmentation(m, type[0], size);
}
