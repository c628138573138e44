/**
 * The checksum and segmentation state in a packet's header. It follows the packet through prepends, trims and copies.
 */

import { invalidValue } from '../base/errors.js';
import { type OptionNames, warnOfUnknownOptions } from '../base/options.js';
import { Checksum, Field, type mbuf_t, Segmentation } from './layout.js';
import { checkRange } from './mbuf.js';
import { headerOf, headers } from './pool.js';

export function checksumState(m: mbuf_t): Checksum {
  return headers[headerOf(m) + Field.Checksum];
}

/** For a partial checksum: where summing starts, from the packet's first byte. */
export function checksumStart(m: mbuf_t): number {
  return headers[headerOf(m) + Field.ChecksumStart];
}

/** For a partial checksum: where its field lies, from `checksumStart`. */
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

/** For a packet that is to be segmented: the payload of each segment. */
export function segmentSize(m: mbuf_t): number {
  return headers[headerOf(m) + Field.SegmentSize];
}

export function setSegmentation(m: mbuf_t, type: Segmentation, size: number): void {
  const at = headerOf(m);
  headers[at + Field.Segmentation] = type;
  headers[at + Field.SegmentSize] = size;
}

/** Gives `to` the length, offload state and holder of the packet `from`. */
export function copyPacketHeader(from: mbuf_t, to: mbuf_t): void {
  const source = headerOf(from);
  const target = headerOf(to);
  for (let field = Field.PacketLength; field <= Field.Holder; field++) {
    headers[target + field] = headers[source + field];
  }
}

/** A packet's offload state, for drivers that offer offloads. */
export interface MbufOffload {
  /** `partial`: the checksum field holds the pseudo-header's sum, and the bytes from `checksumStart` are still owed. */
  checksum: 'unverified' | 'partial' | 'verified';
  checksumStart: number;
  /** Where the checksum field lies, from `checksumStart`. */
  checksumOffset: number;
  /** Unless `none`, the packet stands for a run of segments with `segmentSize` bytes of payload each. */
  segmentation: 'none' | 'tcp4' | 'tcp6' | 'udp';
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

/** Replaces a packet's offload state. What is left out is off. */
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
