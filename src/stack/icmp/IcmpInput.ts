import { mbuf_adj } from '../../mbuf/chain.js';
import { mbuf_copydata, pullupWritable } from '../../mbuf/copy.js';
import { Checksum, type mbuf_t, Segmentation } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_offset, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { setChecksum, setSegmentation } from '../../mbuf/offload.js';
import { view } from '../../mbuf/pool.js';
import { sumPacket } from '../../offload/packet-sum.js';
import { fold } from '../../wire/checksum.js';
import { Icmp, Icmp4Type, Icmp6Type, icmpInitialSum, icmpProtocol, isIcmpError } from '../../wire/icmp.js';
import { parseMembershipQuery } from '../../wire/membership.js';
import type { IpArrival } from '../ip/IpArrival.js';
import type { IpHost, RawInput } from '../ip/IpHost.js';
import { IpPath } from '../ip/IpPath.js';
import { inputNdp } from '../neighbour/ndp.js';
import { aimBack } from './send.js';

/** Validates ICMP, ICMPv6 and IGMP messages, answers echo requests, and dispatches all other messages by type. */
export class IcmpInput implements RawInput {
  private readonly replyPath: IpPath;

  constructor(private readonly host: IpHost) {
    this.replyPath = new IpPath(host);
  }

  input(datagram: mbuf_t, arrival: IpArrival): void {
    const { host } = this;
    const packet = this.verify(datagram, arrival);
    if (packet === null) return;
    const { family } = arrival.source;
    const type = view.getUint8(mbuf_offset(packet) + Icmp.Type);
    const heard = host.icmpListeners.size > 0 && this.showListeners(packet, type, arrival);
    if (arrival.scope === 'foreign' && !isIcmpError(family, type)) {
      if (heard) mbuf_freem(packet);
      else host.drop(packet, 'ipNotForUs');
      return;
    }
    if (type === (family === 4 ? Icmp4Type.EchoRequest : Icmp6Type.EchoRequest)) {
      this.answer(packet, arrival);
      return;
    }
    const message = takeBytes(packet);
    if (type === (family === 4 ? Icmp4Type.EchoReply : Icmp6Type.EchoReply)) {
      host.pinger.reply(message, arrival);
    } else if (isIcmpError(family, type)) {
      host.icmpErrors.input(message, arrival);
    } else if (
      family === 6 &&
      (type === Icmp6Type.NeighbourSolicitation || type === Icmp6Type.NeighbourAdvertisement)
    ) {
      if (!inputNdp(message, arrival)) host.drop(null, 'ndpMalformed');
    } else if (family === 6 && type === Icmp6Type.ListenerQuery) {
      this.query(message, arrival);
    } else if (!heard) {
      host.drop(null, 'icmpIgnored');
    }
  }

  /** Gives a copy of the message to each listener that wants it, and returns whether there was any such listener. */
  private showListeners(packet: mbuf_t, type: number, arrival: IpArrival): boolean {
    // Fragmented neighbour discovery messages must be ignored (RFC 6980).
    if (arrival.fragmented && type >= Icmp6Type.RouterSolicitation && type <= Icmp6Type.Redirect) return false;
    const listeners = [...this.host.icmpListeners].filter((listener) => listener.wants(type, arrival));
    for (const listener of listeners) listener.input(mbuf_copydata(packet), arrival);
    return listeners.length > 0;
  }

  inputIgmp(datagram: mbuf_t, arrival: IpArrival): void {
    const packet = this.verify(datagram, arrival);
    if (packet !== null) this.query(takeBytes(packet), arrival);
  }

  /** Strips the IP header and returns the message. Drops it and returns null if its length or checksum is wrong. */
  private verify(datagram: mbuf_t, arrival: IpArrival): mbuf_t | null {
    mbuf_adj(datagram, arrival.headerLength);
    const packet = this.host.pullUp(datagram, Icmp.HeaderLength, 'icmpMalformed');
    if (packet === null) return null;
    const length = mbuf_pkthdr_len(packet);
    const sum = sumPacket(packet, 0, length, icmpInitialSum(arrival.source, arrival.destination, length));
    if (sum === 0xffff) return packet;
    this.host.drop(packet, 'icmpBadChecksum');
    return null;
  }

  private query(message: Uint8Array, { source, ttl, via }: IpArrival): void {
    const query = parseMembershipQuery(message, source.family);
    // A valid query comes from a router on this link (RFC 3376, 4; RFC 3810, 5.1.14).
    if (query !== null && ttl === 1 && (source.family === 4 || source.isLinkLocal)) via.memberships.query(query);
    else this.host.drop(null, 'icmpIgnored');
  }

  /** Rewrites an echo request into its reply in place, and sends the reply. */
  private answer(request: mbuf_t, arrival: IpArrival): void {
    const { host, replyPath: path } = this;
    const { family } = arrival.source;
    // Like Linux, ignore IPv4 broadcast and multicast pings, which could amplify an attack (RFC 1122, 3.2.2.6).
    if (family === 4 && arrival.toGroup) {
      host.drop(request, 'icmpIgnored');
      return;
    }
    if (!aimBack(path, arrival)) {
      host.drop(request, 'noRoute');
      return;
    }
    const packet = pullupWritable(request, Icmp.HeaderLength);
    if (packet === null) {
      host.drop(null, 'noBuffers');
      return;
    }
    const at = mbuf_offset(packet);
    const length = mbuf_pkthdr_len(packet);
    const before = view.getUint16(at + Icmp.Type);
    const after = (family === 4 ? Icmp4Type.EchoReply : Icmp6Type.EchoReply) << 8;
    view.setUint16(at + Icmp.Type, after);
    // Only the type has changed, so the checksum is updated incrementally (RFC 1624).
    let sum = fold((view.getUint16(at + Icmp.Checksum) ^ 0xffff) + (before ^ 0xffff) + after);
    // Recompute it in two cases. A reply to a multicast request has a different pseudo-header. An incremental result of
    // 0xffff is ambiguous, because a reply that is all zeros sums to 0.
    if (arrival.toGroup || sum === 0xffff) {
      view.setUint16(at + Icmp.Checksum, 0);
      sum = sumPacket(packet, 0, length, icmpInitialSum(path.local, path.remote, length));
    }
    view.setUint16(at + Icmp.Checksum, sum ^ 0xffff);
    setChecksum(packet, Checksum.Unverified);
    setSegmentation(packet, Segmentation.None, 0);
    host.counts.echoesAnswered++;
    path.send(packet, icmpProtocol(family));
  }
}

function takeBytes(packet: mbuf_t): Uint8Array {
  const bytes = mbuf_copydata(packet);
  mbuf_freem(packet);
  return bytes;
}
