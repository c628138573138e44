/** Receiving IPv6 and its extension headers (RFC 8200). */
import { truncate } from '../../mbuf/chain.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_offset, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { view } from '../../mbuf/pool.js';
import type { IcmpErrorKind } from '../../wire/icmp.js';
import { Ipv6, ipVersion, Protocol } from '../../wire/ip.js';
import { IpLimit } from '../../wire/ip-header.js';
import {
  Extension,
  extensionLength,
  findBadIpv6Option,
  Ipv6Fragment,
  isExtensionHeader,
  UnknownOption,
  unknownOptionAction,
} from '../../wire/ip-options.js';
import { admit } from './admit.js';
import type { IpArrival } from './IpArrival.js';
import type { IpHost } from './IpHost.js';

const MOST_EXTENSIONS = 8;

/** Processes and takes ownership of a received packet that starts at its IPv6 header. */
export function inputIpv6(host: IpHost, received: mbuf_t, arrival: IpArrival): void {
  const packet = host.pullUp(received, Ipv6.HeaderLength, 'ipMalformed');
  if (packet === null) return;
  const at = mbuf_offset(packet);
  const length = Ipv6.HeaderLength + view.getUint16(at + Ipv6.PayloadLength);
  if (length > mbuf_pkthdr_len(packet) || ipVersion(view, at) !== 6) {
    host.drop(packet, 'ipMalformed');
    return;
  }
  if (length < mbuf_pkthdr_len(packet)) truncate(packet, length);
  arrival.source.read(view, at + Ipv6.Source, 6);
  arrival.destination.read(view, at + Ipv6.Destination, 6);
  arrival.ttl = view.getUint8(at + Ipv6.HopLimit);
  arrival.trafficClass = (view.getUint16(at + Ipv6.VersionAndFlow) >> 4) & 0xff;
  arrival.dontFragment = true;
  const refusal = admit(host, arrival);
  if (refusal === null) walkHeaders(host, packet, arrival);
  else host.drop(packet, refusal);
}

/** Processes each extension header in turn, and then delivers the packet to its upper-layer protocol. */
function walkHeaders(host: IpHost, first: mbuf_t, arrival: IpArrival, reassembled = false): void {
  arrival.headerLength = Ipv6.HeaderLength;
  arrival.protocolAt = Ipv6.NextHeader;
  arrival.fragmented = false;
  let packet: mbuf_t | null = first;
  for (let count = 0; ; count++) {
    const protocol = view.getUint8(mbuf_offset(packet) + arrival.protocolAt);
    if (protocol === Protocol.NoNextHeader) {
      host.drop(packet, 'ipNoPayload');
      return;
    }
    if (!isExtensionHeader(protocol)) {
      host.deliver(packet, arrival, protocol);
      return;
    }
    if (count === MOST_EXTENSIONS) {
      host.drop(packet, 'ipBadExtension');
      return;
    }
    if (protocol === Protocol.HopByHop && count > 0) {
      reject(host, packet, arrival, 'unknownProtocol', arrival.protocolAt);
      return;
    }
    const start = arrival.headerLength;
    packet = host.pullUp(packet, start + Extension.MinLength, 'ipMalformed');
    if (packet === null) return;
    arrival.headerLength += extensionLength(view, mbuf_offset(packet) + start, protocol);
    arrival.protocolAt = start + Extension.NextHeader;
    packet = host.pullUp(packet, arrival.headerLength, 'ipMalformed');
    if (packet === null) return;

    const at = mbuf_offset(packet);
    if (protocol === Protocol.Fragment) {
      if (arrival.fragmented) {
        host.drop(packet, 'ipBadExtension');
        return;
      }
      arrival.fragmented = true;
      // An atomic fragment is a complete packet, and must not be combined with other fragments (RFC 6946).
      const place = view.getUint16(at + start + Ipv6Fragment.OffsetAndMore);
      const atomic = (place & (Ipv6Fragment.OffsetMask | Ipv6Fragment.More)) === 0;
      if (!atomic && !reassembled) {
        reassemble(host, packet, arrival, start);
        return;
      }
    } else if (protocol === Protocol.Routing) {
      if (view.getUint8(at + start + Extension.SegmentsLeft) === 0) continue;
      reject(host, packet, arrival, 'badField', start + Extension.RoutingType);
      return;
    } else {
      const bad = findBadIpv6Option(view, at + start + Extension.Options, at + arrival.headerLength);
      if (bad >= 0) {
        rejectOption(host, packet, arrival, bad - at);
        return;
      }
    }
  }
}

function reject(host: IpHost, packet: mbuf_t, arrival: IpArrival, kind: IcmpErrorKind, pointer: number): void {
  host.icmpErrors.send(packet, arrival, kind, pointer);
  host.drop(packet, 'ipBadExtension');
}

function rejectOption(host: IpHost, packet: mbuf_t, arrival: IpArrival, pointer: number): void {
  const action = unknownOptionAction(view.getUint8(mbuf_offset(packet) + pointer));
  if (action === UnknownOption.Report || (action === UnknownOption.ReportUnlessMulticast && !arrival.toGroup)) {
    host.icmpErrors.send(packet, arrival, 'unknownOption', pointer);
  }
  host.drop(packet, 'ipBadOption');
}

/** Passes a fragment to the reassembler. `header` is the offset of the fragment header in the packet. */
function reassemble(host: IpHost, packet: mbuf_t, arrival: IpArrival, header: number): void {
  const at = mbuf_offset(packet) + header;
  const place = view.getUint16(at + Ipv6Fragment.OffsetAndMore);
  const start = place & Ipv6Fragment.OffsetMask;
  const more = (place & Ipv6Fragment.More) !== 0;
  const length = mbuf_pkthdr_len(packet) - arrival.headerLength;
  if (more && length % 8 !== 0) {
    reject(host, packet, arrival, 'badField', Ipv6.PayloadLength);
    return;
  }
  if (start + length > IpLimit.Length) {
    reject(host, packet, arrival, 'badField', header + Ipv6Fragment.OffsetAndMore);
    return;
  }
  const whole = host.reassembler.add(packet, arrival, view.getInt32(at + Ipv6Fragment.Identification), start, more);
  if (whole !== null) walkHeaders(host, whole, arrival, true);
}
