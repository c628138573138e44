/** Finds the IP and transport headers of a frame in pool memory. Positions are absolute, and -1 means "not there". */
import { view } from '../mbuf/pool.js';
import { fold, sumBytes } from '../wire/checksum.js';
import { Ethernet, EtherType } from '../wire/ethernet.js';
import { Ipv4, Ipv4Fragment, Ipv6, ipVersion, ipv4HeaderLength, Protocol } from '../wire/ip.js';

/** The start that hop-by-hop, routing and destination options headers have in common (RFC 8200, 4.3 to 4.6). */
const enum Extension {
  NextHeader = 0,
  /** In units, not counting the first. */
  Length = 1,
  Unit = 8,
}

/** Where the IP header starts, behind any VLAN tags. Its fixed part ends by `end`. */
export function locateIp(frame: number, end: number, linkType: 'ethernet' | 'ip'): number {
  let ip = frame;
  let type = 0;
  if (linkType === 'ethernet') {
    for (ip += Ethernet.HeaderLength; ; ip += Ethernet.VlanTagLength) {
      if (ip > end) return -1;
      type = view.getUint16(ip - Ethernet.HeaderLength + Ethernet.Type);
      if (type !== EtherType.Vlan && type !== EtherType.ProviderVlan) break;
    }
  }
  if (ip + Ipv4.HeaderLength > end) return -1;
  const version = ipVersion(view, ip);
  if (version === 4) return linkType === 'ip' || type === EtherType.Ipv4 ? ip : -1;
  return version === 6 && ip + Ipv6.HeaderLength <= end && (linkType === 'ip' || type === EtherType.Ipv6) ? ip : -1;
}

/** Where the header of `protocol` starts, behind options and extension headers. A fragment has none. */
export function locateTransport(ip: number, end: number, protocol: Protocol): number {
  if (ipVersion(view, ip) === 4) {
    const length = ipv4HeaderLength(view, ip);
    const fragment = view.getUint16(ip + Ipv4.Fragment) & (Ipv4Fragment.MoreFragments | Ipv4Fragment.OffsetMask);
    const found = length >= Ipv4.HeaderLength && fragment === 0 && view.getUint8(ip + Ipv4.Protocol) === protocol;
    return found ? ip + length : -1;
  }
  let next = view.getUint8(ip + Ipv6.NextHeader);
  let at = ip + Ipv6.HeaderLength;
  while (next === Protocol.HopByHop || next === Protocol.Routing || next === Protocol.DestinationOptions) {
    if (at + Extension.Unit > end) return -1;
    next = view.getUint8(at + Extension.NextHeader);
    at += (view.getUint8(at + Extension.Length) + 1) * Extension.Unit;
  }
  return next === protocol ? at : -1;
}

/** The length of an IP packet with its header, as that header gives it. */
export function ipLength(ip: number): number {
  if (ipVersion(view, ip) === 4) return view.getUint16(ip + Ipv4.TotalLength);
  return Ipv6.HeaderLength + view.getUint16(ip + Ipv6.PayloadLength);
}

/** Writes the length of an IP packet with its header, and renews an IPv4 header's checksum. */
export function setIpLength(ip: number, length: number): void {
  if (ipVersion(view, ip) === 6) {
    view.setUint16(ip + Ipv6.PayloadLength, length - Ipv6.HeaderLength);
    return;
  }
  view.setUint16(ip + Ipv4.TotalLength, length);
  view.setUint16(ip + Ipv4.Checksum, 0);
  view.setUint16(ip + Ipv4.Checksum, sumBytes(view, ip, ipv4HeaderLength(view, ip)) ^ 0xffff);
}

/** The sum of the pseudo-header without its length, from the addresses in an IP header. */
export function addressSum(ip: number, protocol: Protocol): number {
  const ipv4 = ipVersion(view, ip) === 4;
  const start = ipv4 ? Ipv4.Source : Ipv6.Source;
  return fold(sumBytes(view, ip + start, (ipv4 ? Ipv4.HeaderLength : Ipv6.HeaderLength) - start) + protocol);
}
