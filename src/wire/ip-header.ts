/** Writing IP headers, and reading the ones that ICMP errors quote. */
import type { Family } from './addresses.js';
import { viewOf } from './bytes.js';
import { sumBytes } from './checksum.js';
import { IpAddress } from './IpAddress.js';
import { Ipv4, Ipv4Fragment, Ipv6, ipVersion, ipv4HeaderLength, Protocol } from './ip.js';
import { Extension, extensionLength, Ipv6Fragment, isExtensionHeader } from './ip-options.js';

export const enum IpLimit {
  /** The largest value of a length field, which counts a whole IPv4 packet or an IPv6 payload. */
  Length = 0xffff,
  /** The minimum MTU of a link that carries IPv6 (RFC 8200, 5). */
  Ipv6Mtu = 1280,
  /** The number of bytes of a transport header that every ICMP error quotes. */
  QuotedTransport = 8,
}

export function ipHeaderLength(family: Family): number {
  return family === 4 ? Ipv4.HeaderLength : Ipv6.HeaderLength;
}

/** Returns the maximum number of bytes that can follow the fixed IP header. */
export function largestIpPayload(family: Family): number {
  return family === 4 ? IpLimit.Length - Ipv4.HeaderLength : IpLimit.Length;
}

/** The fields of a header that stay the same from packet to packet. */
export interface IpFlow {
  readonly local: IpAddress;
  readonly remote: IpAddress;
  readonly ttl: number;
  /** The DSCP and ECN bits. The default is 0. */
  readonly trafficClass?: number;
}

/** Writes the fixed header of a packet of `length` bytes. The caller must then call `sealIpv4Header`. */
export function writeIpv4Header(view: DataView, at: number, flow: IpFlow, protocol: number, length: number): void {
  setIpv4HeaderLength(view, at, Ipv4.HeaderLength);
  view.setUint8(at + Ipv4.TypeOfService, flow.trafficClass ?? 0);
  view.setUint16(at + Ipv4.TotalLength, length);
  view.setUint8(at + Ipv4.Ttl, flow.ttl);
  view.setUint8(at + Ipv4.Protocol, protocol);
  flow.local.write(view, at + Ipv4.Source);
  flow.remote.write(view, at + Ipv4.Destination);
}

export function setIpv4HeaderLength(view: DataView, at: number, length: number): void {
  view.setUint8(at + Ipv4.VersionAndLength, 0x40 | (length >> 2));
}

/** Writes the identification, the `Ipv4.Fragment` field and then the checksum. */
export function sealIpv4Header(view: DataView, at: number, identification: number, fragment: number): void {
  view.setUint16(at + Ipv4.Identification, identification);
  view.setUint16(at + Ipv4.Fragment, fragment);
  view.setUint16(at + Ipv4.Checksum, 0);
  view.setUint16(at + Ipv4.Checksum, sumBytes(view, at, ipv4HeaderLength(view, at)) ^ 0xffff);
}

/** Writes the fixed header of a packet of `length` bytes. */
export function writeIpv6Header(view: DataView, at: number, flow: IpFlow, protocol: number, length: number): void {
  view.setInt32(at + Ipv6.VersionAndFlow, (6 << 28) | ((flow.trafficClass ?? 0) << 20));
  view.setUint16(at + Ipv6.PayloadLength, length - Ipv6.HeaderLength);
  view.setUint8(at + Ipv6.NextHeader, protocol);
  view.setUint8(at + Ipv6.HopLimit, flow.ttl);
  flow.local.write(view, at + Ipv6.Source);
  flow.remote.write(view, at + Ipv6.Destination);
}

/** The fields that identify a socket, from the packet that an ICMP error quotes. */
export interface Quote {
  source: IpAddress;
  destination: IpAddress;
  protocol: number;
  /** The first 8 bytes of the transport header. */
  transport: DataView;
}

/**
 * Parses the packet that an ICMP error quotes. Returns null if the quote is malformed, lacks the first 8 bytes of the
 * transport header, or is of a fragment other than the first.
 */
export function parseQuote(bytes: Uint8Array, family: Family): Quote | null {
  const view = viewOf(bytes);
  if (bytes.length < ipHeaderLength(family) || ipVersion(view, 0) !== family) return null;
  let protocol = bytes[family === 4 ? Ipv4.Protocol : Ipv6.NextHeader];
  let at = family === 4 ? ipv4HeaderLength(view, 0) : Ipv6.HeaderLength;
  if (family === 4 && (at < Ipv4.HeaderLength || view.getUint16(Ipv4.Fragment) & Ipv4Fragment.OffsetMask)) return null;
  while (family === 6 && isExtensionHeader(protocol)) {
    if (at + Extension.MinLength > bytes.length) return null;
    const offset = view.getUint16(at + Ipv6Fragment.OffsetAndMore) & Ipv6Fragment.OffsetMask;
    if (protocol === Protocol.Fragment && offset !== 0) return null;
    const length = extensionLength(view, at, protocol);
    protocol = bytes[at + Extension.NextHeader];
    at += length;
  }
  if (at + IpLimit.QuotedTransport > bytes.length) return null;
  return {
    source: new IpAddress().read(view, family === 4 ? Ipv4.Source : Ipv6.Source, family),
    destination: new IpAddress().read(view, family === 4 ? Ipv4.Destination : Ipv6.Destination, family),
    protocol,
    transport: viewOf(bytes.subarray(at, at + IpLimit.QuotedTransport)),
  };
}

/** Rebuilds the quote for an ICMP error when the packet is gone: an IP header and the first transport bytes. */
export function buildQuote({ source, destination, protocol, transport }: Quote): Uint8Array {
  const at = ipHeaderLength(source.family);
  const bytes = new Uint8Array(at + transport.byteLength);
  const flow = { local: source, remote: destination, ttl: 1 };
  (source.family === 4 ? writeIpv4Header : writeIpv6Header)(viewOf(bytes), 0, flow, protocol, bytes.length);
  if (source.family === 4) sealIpv4Header(viewOf(bytes), 0, 0, 0);
  bytes.set(new Uint8Array(transport.buffer, transport.byteOffset, transport.byteLength), at);
  return bytes;
}
