/** Segmentation (GSO) and checksum offload in software: the work that a card does between its driver and the wire. */
import { mbuf_concatenate, shareRange } from '../mbuf/chain.js';
import { copyHeaders, mbuf_pullup } from '../mbuf/copy.js';
import { Checksum, type mbuf_t, Segmentation } from '../mbuf/layout.js';
import { mbuf_freem, mbuf_len, mbuf_next, mbuf_offset, mbuf_pkthdr_len } from '../mbuf/mbuf.js';
import {
  checksumOffset,
  checksumStart,
  checksumState,
  segmentation,
  segmentSize,
  setChecksum,
} from '../mbuf/offload.js';
import { holderOf, setHolder } from '../mbuf/ownership.js';
import { view } from '../mbuf/pool.js';
import { checksumOnWire, fold, sumBytes } from '../wire/checksum.js';
import { Ipv4, ipVersion, Protocol } from '../wire/ip.js';
import { Tcp, TcpFlag, tcpHeaderLength } from '../wire/tcp.js';
import { Udp } from '../wire/udp.js';
import { addressSum, checkLinkType, ipLength, locateIp, locateTransport, setIpLength } from './locate.js';
import { finishChecksum } from './packet-sum.js';
import { addToSum, beginSums, endSums } from './sum-batch.js';

/** Receives the output of `toWireFrames` or of a `SegmentMerger`. */
export interface FrameSink {
  /** Receives one packet and takes ownership of it, so it must free or send the packet. */
  frame(packet: mbuf_t): void;
  /**
   * Called once if `toWireFrames` has to drop the packet or its remaining segments. The reason is one of these:
   * - `badOffload`: the offload state does not match the packet, the packet is truncated, a fragment or tunnelled, or
   *   its headers exceed 512 bytes.
   * - `tooManySegments`: the packet would become more than 2,048 segments.
   * - `noBuffers`: the mbuf pool ran out.
   */
  drop?(reason: string): void;
}

export const enum SegmentLimit {
  /** The maximum total length in bytes of the headers of a packet that is to be segmented. */
  HeaderBytes = 512,
  /** The most segments per packet. It allows 64 KiB at Linux's default minimum MSS of 48, less 12 for timestamps. */
  Segments = 2048,
}

/** Reusable arrays with one sum per segment. There can be several, because a sink may call `toWireFrames` again. */
const spareSums: Uint16Array[] = [];

/**
 * Turns a packet with any offload state into ordinary frames with finished checksums, and passes each to `sink.frame`.
 * It takes ownership of `packet`, which may be a chain, read-only or malformed. A failure is reported to `sink.drop`.
 * `linkType` is the `type` of the link that the packet came from.
 *
 * TCP and UDP over IPv4 and IPv6 are segmented as Linux segments them. IPv4 ids and TCP sequence numbers count up, CWR
 * stays on the first segment, and FIN and PSH on the last. VLAN tags, IPv4 options, and hop-by-hop, routing and
 * destination headers are repeated in each segment.
 *
 * Each segment is a chain: a copy of the headers, followed by a payload that shares the memory of `packet`. That memory
 * stays in use until the last segment is freed.
 */
export function toWireFrames(packet: mbuf_t, linkType: 'ethernet' | 'ip', sink: FrameSink): void {
  checkLinkType(linkType);
  if (segmentation(packet) === Segmentation.None) {
    finishFrame(packet, sink);
    return;
  }
  const whole = mbuf_pullup(packet, Math.min(mbuf_pkthdr_len(packet), SegmentLimit.HeaderBytes));
  if (whole === null) {
    sink.drop?.('noBuffers');
    return;
  }
  const sums = spareSums.pop() ?? new Uint16Array(SegmentLimit.Segments);
  try {
    const failure = cut(whole, linkType, sink, sums);
    if (failure !== null) sink.drop?.(failure);
  } finally {
    spareSums.push(sums);
    mbuf_freem(whole);
  }
}

function finishFrame(packet: mbuf_t, sink: FrameSink): void {
  if (checksumState(packet) !== Checksum.Partial) {
    setChecksum(packet, Checksum.Unverified);
    sink.frame(packet);
    return;
  }
  const start = checksumStart(packet);
  const inside = start >= 0 && start + checksumOffset(packet) + 2 <= mbuf_pkthdr_len(packet);
  const frame = finishChecksum(packet);
  if (frame !== null) sink.frame(frame);
  else sink.drop?.(inside ? 'noBuffers' : 'badOffload');
}

/** Returns the transport protocol of a segmentation type, or -1 if the type does not match the IP version. */
function protocolOf(type: Segmentation, version: number): number {
  if (type === Segmentation.Udp) return Protocol.Udp;
  return (type & ~Segmentation.Ecn) === (version === 4 ? Segmentation.Tcp4 : Segmentation.Tcp6) ? Protocol.Tcp : -1;
}

/**
 * Segments a packet whose headers are contiguous, and passes each segment to the sink. Returns a drop reason or null.
 */
function cut(packet: mbuf_t, linkType: 'ethernet' | 'ip', sink: FrameSink, sums: Uint16Array): string | null {
  const frame = mbuf_offset(packet);
  const readable = frame + Math.min(mbuf_pkthdr_len(packet), SegmentLimit.HeaderBytes);
  const ip = locateIp(frame, readable, linkType);
  if (ip < 0) return 'badOffload';
  const protocol = protocolOf(segmentation(packet), ipVersion(view, ip));
  const tcp = protocol === Protocol.Tcp;
  const transport = locateTransport(ip, readable, protocol);
  const fixedEnd = transport + (tcp ? Tcp.HeaderLength : Udp.HeaderLength);
  if (transport < 0 || fixedEnd > readable) return 'badOffload';
  const payload = tcp ? transport + tcpHeaderLength(view, transport) : fixedEnd;
  const end = ip + ipLength(ip);
  const size = segmentSize(packet);
  if (payload < fixedEnd || payload > readable || payload > end || end - frame > mbuf_pkthdr_len(packet) || size <= 0) {
    return 'badOffload';
  }
  if (end - payload > size * SegmentLimit.Segments) return 'tooManySegments';

  const field = tcp ? Tcp.Checksum : Udp.Checksum;
  let pseudoSum: number;
  if (checksumState(packet) === Checksum.Partial) {
    if (checksumStart(packet) !== transport - frame || checksumOffset(packet) !== field) return 'badOffload';
    // Subtract the length from the sender's pseudo-header sum. The sum cannot be recomputed from the IP header, because
    // a source-routed packet has a different destination there.
    pseudoSum = fold(view.getUint16(transport + field) + ((end - transport) ^ 0xffff));
  } else {
    pseudoSum = addressSum(ip, protocol);
  }

  const headerLength = payload - frame;
  const total = end - payload;
  sumSegments(packet, headerLength, total, size, sums);
  // `piece` is the mbuf in which the next segment's payload starts, and `skip` is the offset into it.
  let piece = packet;
  let skip = headerLength;
  for (let done = 0, index = 0; done < total || index === 0; done += size, skip += size, index++) {
    const length = Math.min(size, total - done);
    for (; length > 0 && skip >= mbuf_len(piece); piece = mbuf_next(piece) as mbuf_t) skip -= mbuf_len(piece);
    const segment = buildSegment(frame, headerLength, piece, skip, length);
    if (segment === null) return 'noBuffers';
    setHolder(segment, holderOf(packet));
    const shift = mbuf_offset(segment) - frame;
    const transportLength = payload - transport + length;
    patchIp(ip + shift, transport - ip + transportLength, index);
    if (tcp) patchTcp(transport + shift, done, done + length === total);
    else view.setUint16(transport + shift + Udp.Length, transportLength);
    view.setUint16(transport + shift + field, fold(pseudoSum + transportLength));
    const checksum = sumBytes(view, transport + shift, payload - transport, sums[index]) ^ 0xffff;
    view.setUint16(transport + shift + field, checksumOnWire(checksum, field));
    sink.frame(segment);
  }
  return null;
}

/** Computes the Internet sum of each segment's payload into `sums`, all in one batch. */
function sumSegments(packet: mbuf_t, start: number, total: number, size: number, sums: Uint16Array): void {
  let piece = packet;
  let skip = start;
  sums[0] = 0;
  beginSums(sums);
  for (let done = 0, index = 0; done < total; done += size, skip += size, index++) {
    for (; skip >= mbuf_len(piece); piece = mbuf_next(piece) as mbuf_t) skip -= mbuf_len(piece);
    sums[index] = 0;
    addToSum(index, piece, skip, Math.min(size, total - done));
  }
  endSums();
}

/** Builds a segment from a copy of the headers at `frame`, and `length` shared bytes from `skip` bytes into `piece`. */
function buildSegment(frame: number, headerLength: number, piece: mbuf_t, skip: number, length: number): mbuf_t | null {
  const segment = copyHeaders(frame, headerLength);
  if (segment === null || length === 0) return segment;
  const payload = shareRange(piece, skip, length);
  if (payload === null) {
    mbuf_freem(segment);
    return null;
  }
  mbuf_concatenate(segment, payload);
  return segment;
}

function patchIp(ip: number, length: number, index: number): void {
  if (ipVersion(view, ip) === 4) {
    view.setUint16(ip + Ipv4.Identification, view.getUint16(ip + Ipv4.Identification) + index);
  }
  setIpLength(ip, length);
}

/** CWR belongs to the first segment (RFC 3168, 6.1.2), and FIN and PSH to the last. */
function patchTcp(tcp: number, offset: number, last: boolean): void {
  const cleared = (offset === 0 ? 0 : TcpFlag.Cwr) | (last ? 0 : TcpFlag.Fin | TcpFlag.Psh);
  view.setInt32(tcp + Tcp.Sequence, (view.getInt32(tcp + Tcp.Sequence) + offset) | 0);
  view.setUint8(tcp + Tcp.Flags, view.getUint8(tcp + Tcp.Flags) & ~cleared);
}
