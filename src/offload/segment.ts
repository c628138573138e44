/** Segmentation and checksum offload in software: what a card does between its driver and the wire. */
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

export interface FrameSink {
  /** Takes over one packet. */
  frame(packet: mbuf_t): void;
  /** The packet, or the rest of it, is lost: `badOffload`, `tooManySegments` or `noBuffers`. */
  drop?(reason: string): void;
}

export const enum Cutting {
  /** All the headers of a packet that is to be segmented. */
  HeaderBytes = 512,
  /** Enough for 64 KiB at the smallest MSS that Linux accepts by default, 48 less 12 for timestamps. */
  Segments = 2048,
}

/** Room for a sum for each segment. There are several, because a sink may cut another packet in the middle of one. */
const spareSums: Uint16Array[] = [];

/**
 * Turns a packet with any offload state into ordinary frames with finished checksums and none. Owns `packet`, which
 * may be a chain, read-only or malformed. A segment has headers of its own, and shares its payload with `packet`.
 */
export function toWireFrames(packet: mbuf_t, linkType: 'ethernet' | 'ip', sink: FrameSink): void {
  checkLinkType(linkType);
  if (segmentation(packet) === Segmentation.None) {
    finishFrame(packet, sink);
    return;
  }
  const whole = mbuf_pullup(packet, Math.min(mbuf_pkthdr_len(packet), Cutting.HeaderBytes));
  if (whole === null) {
    sink.drop?.('noBuffers');
    return;
  }
  const sums = spareSums.pop() ?? new Uint16Array(Cutting.Segments);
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

/** The transport protocol that a segmentation type stands for, or -1 if it does not go with the IP version. */
function protocolOf(type: Segmentation, version: number): number {
  if (type === Segmentation.Udp) return Protocol.Udp;
  return (type & ~Segmentation.Ecn) === (version === 4 ? Segmentation.Tcp4 : Segmentation.Tcp6) ? Protocol.Tcp : -1;
}

/** Hands the sink each segment of a packet whose headers are contiguous. Returns the reason if it stops short. */
function cut(packet: mbuf_t, linkType: 'ethernet' | 'ip', sink: FrameSink, sums: Uint16Array): string | null {
  const frame = mbuf_offset(packet);
  const readable = frame + Math.min(mbuf_pkthdr_len(packet), Cutting.HeaderBytes);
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
  if (end - payload > size * Cutting.Segments) return 'tooManySegments';

  const field = tcp ? Tcp.Checksum : Udp.Checksum;
  let pseudoSum: number;
  if (checksumState(packet) === Checksum.Partial) {
    if (checksumStart(packet) !== transport - frame || checksumOffset(packet) !== field) return 'badOffload';
    // Take the length out of the sender's pseudo-header sum: with source routing, the header's addresses are wrong.
    pseudoSum = fold(view.getUint16(transport + field) + ((end - transport) ^ 0xffff));
  } else {
    pseudoSum = addressSum(ip, protocol);
  }

  const headerLength = payload - frame;
  const total = end - payload;
  sumSegments(packet, headerLength, total, size, sums);
  // The mbuf in which the next payload starts, and how far into it.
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

/** Sums the payload of each segment, all in one batch. */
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

/** A copy of the headers at `frame`, and behind it `length` bytes that are shared with the chain from `piece`. */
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
