/** Receiving IPv4 (RFC 791; RFC 1122, 3.2.1). */
import { truncate } from '../../mbuf/chain.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_len, mbuf_offset, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { view } from '../../mbuf/pool.js';
import { sumBytes } from '../../wire/checksum.js';
import { DhcpPort } from '../../wire/dhcp.js';
import { Ipv4, Ipv4Fragment, ipVersion, ipv4HeaderLength, Protocol } from '../../wire/ip.js';
import { sealIpv4Header } from '../../wire/ip-header.js';
import { findBadIpv4Option, isSourceRoute } from '../../wire/ip-options.js';
import { Udp } from '../../wire/udp.js';
import { admit } from './admit.js';
import type { IpArrival } from './IpArrival.js';
import type { IpHost } from './IpHost.js';

/** Processes and takes ownership of a received packet that starts at its IPv4 header. */
export function inputIpv4(host: IpHost, received: mbuf_t, arrival: IpArrival): void {
  let packet = host.pullUp(received, Ipv4.HeaderLength, 'ipMalformed');
  if (packet === null) return;
  let at = mbuf_offset(packet);
  const headerLength = ipv4HeaderLength(view, at);
  const length = view.getUint16(at + Ipv4.TotalLength);
  const consistent = headerLength >= Ipv4.HeaderLength && length >= headerLength && length <= mbuf_pkthdr_len(packet);
  if (!consistent || ipVersion(view, at) !== 4) {
    host.drop(packet, 'ipMalformed');
    return;
  }
  if (length < mbuf_pkthdr_len(packet)) truncate(packet, length);
  packet = host.pullUp(packet, headerLength, 'ipMalformed');
  if (packet === null) return;
  at = mbuf_offset(packet);
  if (sumBytes(view, at, headerLength) !== 0xffff) {
    host.drop(packet, 'ipBadChecksum');
    return;
  }

  arrival.source.read(view, at + Ipv4.Source, 4);
  arrival.destination.read(view, at + Ipv4.Destination, 4);
  arrival.ttl = view.getUint8(at + Ipv4.Ttl);
  arrival.trafficClass = view.getUint8(at + Ipv4.TypeOfService);
  arrival.dontFragment = (view.getUint16(at + Ipv4.Fragment) & Ipv4Fragment.DontFragment) !== 0;
  arrival.headerLength = headerLength;
  arrival.protocolAt = Ipv4.Protocol;
  arrival.fragmented = false;
  const refusal = admit(host, arrival);
  const mayBeOffer =
    arrival.via.hasDhcpClient && (refusal === null ? arrival.scope === 'foreign' : refusal === 'ipNotForUs');
  if (mayBeOffer && isUnicastOffer(packet, arrival)) {
    // Treated as a broadcast, the packet reaches the DHCP client's socket and causes no ICMP error.
    arrival.scope = 'broadcast';
  } else if (refusal !== null) {
    host.drop(packet, refusal);
    return;
  }

  const bad = findBadIpv4Option(view, at + Ipv4.HeaderLength, at + headerLength);
  if (bad >= 0) {
    // A packet with a source route is dropped without an ICMP error (RFC 7126, 4.3 and 4.4).
    if (!isSourceRoute(view.getUint8(bad))) host.icmpErrors.send(packet, arrival, 'badField', bad - at);
    host.drop(packet, 'ipBadOption');
    return;
  }
  const protocol = view.getUint8(at + Ipv4.Protocol);
  const fragment = view.getUint16(at + Ipv4.Fragment) & (Ipv4Fragment.MoreFragments | Ipv4Fragment.OffsetMask);
  if (fragment !== 0) packet = reassemble(host, packet, arrival, protocol, fragment);
  if (packet !== null) host.deliver(packet, arrival, protocol);
}

function reassemble(
  host: IpHost,
  packet: mbuf_t,
  arrival: IpArrival,
  protocol: number,
  fragment: number,
): mbuf_t | null {
  const identification = view.getUint16(mbuf_offset(packet) + Ipv4.Identification);
  const start = (fragment & Ipv4Fragment.OffsetMask) * 8;
  const more = (fragment & Ipv4Fragment.MoreFragments) !== 0;
  const whole = host.reassembler.add(packet, arrival, (protocol << 16) | identification, start, more);
  if (whole === null) return null;
  const at = mbuf_offset(whole);
  view.setUint16(at + Ipv4.TotalLength, mbuf_pkthdr_len(whole));
  sealIpv4Header(view, at, identification, 0);
  arrival.headerLength = ipv4HeaderLength(view, at);
  arrival.fragmented = true;
  return whole;
}

/**
 * Returns whether the packet is a unicast datagram for the DHCP client's port. A server may send its reply to the
 * address that it offers, which the stack does not own yet (RFC 2131, 4.1).
 */
function isUnicastOffer(packet: mbuf_t, { linkGroup, headerLength }: IpArrival): boolean {
  const at = mbuf_offset(packet);
  const isWhole = (view.getUint16(at + Ipv4.Fragment) & (Ipv4Fragment.MoreFragments | Ipv4Fragment.OffsetMask)) === 0;
  if (linkGroup || !isWhole || view.getUint8(at + Ipv4.Protocol) !== Protocol.Udp) return false;
  return (
    mbuf_len(packet) >= headerLength + Udp.HeaderLength &&
    view.getUint16(at + headerLength + Udp.DestinationPort) === DhcpPort.Client
  );
}
