/** Finds the IP and transport headers of a frame. All positions are offsets in the pool, and -1 means "not found". */
import { invalidValue } from '../base/errors.js';
import { view } from '../mbuf/pool.js';
import { fold, sumBytes } from '../wire/checksum.js';
import { Ethernet, EtherType } from '../wire/ethernet.js';
import { Ipv4, Ipv4Fragment, Ipv6, ipVersion, ipv4HeaderLength, Protocol } from '../wire/ip.js';
import { Extension, extensionLength, isExtensionHeader } from '../wire/ip-options.js';

/** Returns `type` if it is a valid link type, and throws otherwise. */
export function checkLinkType(type: 'ethernet' | 'ip'): 'ethernet' | 'ip' {
  if (type === 'ethernet' || type === 'ip') return type;
  throw invalidValue(`A link's type must be "ethernet" or "ip", not ${String(type)}`);
}

/** Returns where an Ethernet frame's payload starts, after any VLAN tags. */
export function locateNetwork(frame: number, end: number): number {
  for (let at = frame + Ethernet.HeaderLength; at <= end; at += Ethernet.VlanTagLength) {
    const type = etherTypeBefore(at);
    if (type !== EtherType.Vlan && type !== EtherType.ProviderVlan) return at;
  }
  return -1;
}

export function etherTypeBefore(network: number): number {
  return view.getUint16(network - Ethernet.HeaderLength + Ethernet.Type);
}

/** Returns where the IP header starts, provided that its fixed part ends at or before `end`. */
export function locateIp(frame: number, end: number, linkType: 'ethernet' | 'ip'): number {
  const ip = linkType === 'ip' ? frame : locateNetwork(frame, end);
  if (ip < 0 || ip + Ipv4.HeaderLength > end) return -1;
  const type = linkType === 'ip' ? 0 : etherTypeBefore(ip);
  const version = ipVersion(view, ip);
  if (version === 4) return linkType === 'ip' || type === EtherType.Ipv4 ? ip : -1;
  return version === 6 && ip + Ipv6.HeaderLength <= end && (linkType === 'ip' || type === EtherType.Ipv6) ? ip : -1;
}

/** Returns where the header of `protocol` starts, after options and extension headers. Returns -1 for a fragment. */
export function locateTransport(ip: number, end: number, protocol: Protocol): number {
  if (ipVersion(view, ip) === 4) {
    const length = ipv4HeaderLength(view, ip);
    const fragment = view.getUint16(ip + Ipv4.Fragment) & (Ipv4Fragment.MoreFragments | Ipv4Fragment.OffsetMask);
    const found = length >= Ipv4.HeaderLength && fragment === 0 && view.getUint8(ip + Ipv4.Protocol) === protocol;
    return found ? ip + length : -1;
  }
  let next = view.getUint8(ip + Ipv6.NextHeader);
  let at = ip + Ipv6.HeaderLength;
  while (isExtensionHeader(next) && next !== Protocol.Fragment) {
    if (at + Extension.MinLength > end) return -1;
    const length = extensionLength(view, at, next);
    next = view.getUint8(at + Extension.NextHeader);
    at += length;
  }
  return next === protocol ? at : -1;
}

/** Returns the length of an IP packet including its header, according to the header's length field. */
export function ipLength(ip: number): number {
  if (ipVersion(view, ip) === 4) return view.getUint16(ip + Ipv4.TotalLength);
  return Ipv6.HeaderLength + view.getUint16(ip + Ipv6.PayloadLength);
}

/** Sets the length field from the packet's length including its header, and recomputes an IPv4 header's checksum. */
export function setIpLength(ip: number, length: number): void {
  if (ipVersion(view, ip) === 6) {
    view.setUint16(ip + Ipv6.PayloadLength, length - Ipv6.HeaderLength);
    return;
  }
  view.setUint16(ip + Ipv4.TotalLength, length);
  view.setUint16(ip + Ipv4.Checksum, 0);
  view.setUint16(ip + Ipv4.Checksum, sumBytes(view, ip, ipv4HeaderLength(view, ip)) ^ 0xffff);
}

/** Returns the pseudo-header sum of an IP header's addresses and `protocol`. The caller adds the length. */
export function addressSum(ip: number, protocol: Protocol): number {
  const ipv4 = ipVersion(view, ip) === 4;
  const start = ipv4 ? Ipv4.Source : Ipv6.Source;
  return fold(sumBytes(view, ip + start, (ipv4 ? Ipv4.HeaderLength : Ipv6.HeaderLength) - start) + protocol);
}
