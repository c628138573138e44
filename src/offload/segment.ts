/** Segmentation and checksum offload in software: what a card does between its driver and the wire. */
import { mbuf_pullup } from '../mbuf/copy.js';
import { Checksum, type mbuf_t, Segmentation } from '../mbuf/layout.js';
import { mbuf_freem, mbuf_offset, mbuf_pkthdr_len } from '../mbuf/mbuf.js';
import {
  checksumOffset,
  checksumStart,
  checksumState,
  segmentation,
  segmentSize,
  setChecksum,
} from '../mbuf/offload.js';
import { view } from '../mbuf/pool.js';
import { fold } from '../wire/checksum.js';
import { Ipv4, ipVersion, Protocol } from '../wire/ip.js';
import { Tcp, TcpFlag, tcpHeaderLength } from '../wire/tcp.js';
import { Udp } from '../wire/udp.js';
import { addressSum, ipLength, locateIp, locateTransport, setIpLength } from './locate.js';
import { checksumOnWire, finishChecksum, sumPacket } from './packet-sum.js';
import { copyToSmallClusters } from './small-packet.js';

export interface FrameSink {
  /** Takes over one ordinary frame. */
  frame(packet: mbuf_t): void;
  /** The packet, or the rest of it, is lost: `badOffload`, `tooManySegments` or `noBuffers`. */
  drop(reason: string): void;
}

const enum Limit {
  /** All the headers of a packet that is to be segmented. */
  HeaderBytes = 512,
  /** Enough for 64 KiB at the smallest MSS that Linux accepts by default, 48 less 12 for timestamps. */
  Segments = 2048,
}

/**
 * Turns a packet with any offload state into ordinary frames with finished checksums and none. Owns `packet`, which
 * may be a chain, read-only or malformed. Segments are copies in small clusters.
 */
export function toWireFrames(packet: mbuf_t, linkType: 'ethernet' | 'ip', sink: FrameSink): void {
  if (segmentation(packet) === Segmentation.None) {
    finishFrame(packet, sink);
    return;
  }
  const whole = mbuf_pullup(packet, Math.min(mbuf_pkthdr_len(packet), Limit.HeaderBytes));
  if (whole === null) {
    sink.drop('noBuffers');
    return;
  }
  try {
    const failure = cut(whole, linkType, sink);
    if (failure !== null) sink.drop(failure);
  } finally {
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
  else sink.drop(inside ? 'noBuffers' : 'badOffload');
}

/** The transport protocol that a segmentation type stands for, or -1 if it does not go with the IP version. */
function protocolOf(type: Segmentation, version: number): number {
  if (type === Segmentation.Udp) return Protocol.Udp;
  return (type & ~Segmentation.Ecn) === (version === 4 ? Segmentation.Tcp4 : Segmentation.Tcp6) ? Protocol.Tcp : -1;
}

/** Hands the sink each segment of a packet whose headers are contiguous. Returns the reason if it stops short. */
function cut(packet: mbuf_t, linkType: 'ethernet' | 'ip', sink: FrameSink): string | null {
  const frame = mbuf_offset(packet);
  const readable = frame + Math.min(mbuf_pkthdr_len(packet), Limit.HeaderBytes);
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
  if (end - payload > size * Limit.Segments) return 'tooManySegments';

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
  for (let done = 0, index = 0; done < total || index === 0; done += size, index++) {
    const length = Math.min(size, total - done);
    const segment = copyToSmallClusters(packet, headerLength, headerLength + done, length);
    if (segment === null) return 'noBuffers';
    const shift = mbuf_offset(segment) - frame;
    const transportLength = payload - transport + length;
    patchIp(ip + shift, transport - ip + transportLength, index);
    if (tcp) patchTcp(transport + shift, done, done + length === total);
    else view.setUint16(transport + shift + Udp.Length, transportLength);
    view.setUint16(transport + shift + field, fold(pseudoSum + transportLength));
    const checksum = sumPacket(segment, transport - frame, transportLength) ^ 0xffff;
    view.setUint16(transport + shift + field, checksumOnWire(checksum, field));
    sink.frame(segment);
  }
  return null;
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
