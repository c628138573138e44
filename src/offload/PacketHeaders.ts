import { wholeNumber } from '../base/checks.js';
import { codedError, invalidType, invalidValue } from '../base/errors.js';
import { truncate } from '../mbuf/chain.js';
import { makeWritable } from '../mbuf/copy.js';
import { Checksum, type mbuf_t } from '../mbuf/layout.js';
import { mbuf_len, mbuf_offset, mbuf_pkthdr_len } from '../mbuf/mbuf.js';
import { checksumStart, checksumState, setChecksum } from '../mbuf/offload.js';
import { ownedHeaderOf, view } from '../mbuf/pool.js';
import { checksumOnWire, fold, sumAddress } from '../wire/checksum.js';
import { EtherType } from '../wire/ethernet.js';
import { IpAddress } from '../wire/IpAddress.js';
import { Icmp } from '../wire/icmp.js';
import { Ipv4, Ipv4Fragment, Ipv6, ipVersion, ipv4HeaderLength, Protocol } from '../wire/ip.js';
import { Extension, extensionLength, Ipv6Fragment, isExtensionHeader } from '../wire/ip-options.js';
import { Tcp, tcpHeaderLength } from '../wire/tcp.js';
import { Udp } from '../wire/udp.js';
import {
  addressSum,
  checkLinkType,
  etherTypeBefore,
  ipLength,
  locateIp,
  locateNetwork,
  setIpLength,
} from './locate.js';
import { finishChecksum } from './packet-sum.js';

/** An IPv4 or IPv6 address, from `parseAddress` or from `PacketHeaders`. Only `clone` and `toString` allocate. */
export interface PacketAddress {
  /** The IP version of the address. */
  readonly family: 4 | 6;
  /** Returns whether both addresses have the same family and the same bits. */
  equals(other: PacketAddress): boolean;
  /** Returns whether both addresses have the same family and the same first `length` bits. */
  sharesPrefix(other: PacketAddress, length: number): boolean;
  /**
   * Returns one 32-bit word of the address as a signed integer, for use as a table key. `index` is from 0 to 3. An IPv4
   * address is in word 0, and its other words are 0.
   */
  word(index: number): number;
  /** Returns a copy that a later `PacketHeaders.read` does not overwrite. */
  clone(): PacketAddress;
  /** Formats the address in dotted decimal, or in the canonical IPv6 form of RFC 5952. */
  toString(): string;
}

/** Parses an IP address such as `10.0.0.1` or `fd00::1`. Throws `ERR_INVALID_ARG_VALUE` for any other text. */
export function parseAddress(text: string): PacketAddress {
  return IpAddress.parse(text);
}

/** If the headers span several mbufs, `read` copies up to this many bytes into the first mbuf. */
const MOST_GATHERED = 512;

/** Returns the offset of the checksum in a protocol's header, or -1 for a protocol other than TCP, UDP and ICMP. */
function checksumField(protocol: number): number {
  if (protocol === Protocol.Tcp) return Tcp.Checksum;
  if (protocol === Protocol.Udp) return Udp.Checksum;
  return protocol === Protocol.Icmp || protocol === Protocol.Icmpv6 ? Icmp.Checksum : -1;
}

/** Updates a finished checksum after the sum of the checksummed words has grown by `change` (RFC 1624, 3). */
function adjusted(checksum: number, change: number): number {
  return fold((checksum ^ 0xffff) + change) ^ 0xffff;
}

/**
 * Reads and rewrites the IP addresses and ports of packets, without allocating JavaScript objects. Create one instance
 * and call `read` for each packet. The properties then describe that packet.
 *
 * A numeric property is -1 if the packet does not have the field. Offsets count bytes from the start of the packet. To
 * read a header yourself, use `mbuf_view()` at `mbuf_offset(packet)` plus the header's offset.
 */
export class PacketHeaders {
  readonly #linkType: 'ethernet' | 'ip';
  readonly #source = new IpAddress();
  readonly #destination = new IpAddress();
  #packet = 0 as mbuf_t;
  #etherType = -1;
  #protocol = -1;
  #fragment = false;
  #ip = -1;
  #transport = -1;
  #payload = -1;
  #sourcePort = -1;
  #destinationPort = -1;
  #tcpFlags = -1;

  /** `linkType` is the `type` of the link that the packets come from. Throws `ERR_INVALID_ARG_VALUE` for others. */
  constructor(linkType: 'ethernet' | 'ip') {
    this.#linkType = checkLinkType(linkType);
  }

  /** The EtherType after any VLAN tags. On an `ip` link, it is the EtherType that matches the IP version. */
  get etherType(): number {
    return this.#etherType;
  }

  /** The IP protocol number after any IPv6 extension headers, such as 6 for TCP and 17 for UDP. */
  get protocol(): number {
    return this.#protocol;
  }

  /** Whether the packet is an IP fragment. Only the first fragment of a datagram has a transport header and ports. */
  get fragment(): boolean {
    return this.#fragment;
  }

  /** The source address, valid only if `read` returned true. The next `read` overwrites it, so clone it to keep it. */
  get source(): PacketAddress {
    return this.#source;
  }

  /**
   * The destination address, valid only if `read` returned true. The next `read` overwrites it, so clone it to keep it.
   */
  get destination(): PacketAddress {
    return this.#destination;
  }

  /** The TCP or UDP source port, or -1. */
  get sourcePort(): number {
    return this.#sourcePort;
  }

  /** The TCP or UDP destination port, or -1. */
  get destinationPort(): number {
    return this.#destinationPort;
  }

  /** The flags byte of the TCP header, or -1. FIN is 0x01, SYN 0x02, RST 0x04, PSH 0x08 and ACK 0x10. */
  get tcpFlags(): number {
    return this.#tcpFlags;
  }

  /** The offset of the IP header, or -1. */
  get ipOffset(): number {
    return this.#ip;
  }

  /** The offset of the TCP, UDP or ICMP header, or -1 unless that header is whole. It is in the first mbuf. */
  get transportOffset(): number {
    return this.#transport;
  }

  /** The offset of the first byte after the TCP, UDP or ICMP header, or -1. */
  get payloadOffset(): number {
    return this.#payload;
  }

  /**
   * Parses a packet's headers, and returns whether the packet has an IP header. The caller still owns the packet.
   *
   * It finds headers within at least the first 512 bytes, and verifies no checksums. A filter should drop a TCP or UDP
   * packet in which it finds no ports.
   */
  read(packet: mbuf_t): boolean {
    this.#packet = packet;
    const wanted = Math.min(mbuf_pkthdr_len(packet), MOST_GATHERED);
    if (!this.#parse() && mbuf_len(packet) < wanted && makeWritable(packet, wanted)) this.#parse();
    return this.#ip >= 0;
  }

  /**
   * Changes the source address of the packet that was last read. It also changes the source port, if `port` is given
   * and the packet has ports. Checksums are updated, and the offload state is kept.
   *
   * It does not rewrite the packet that an ICMP error quotes. For a source-routed packet, it assumes that the checksum
   * was computed with the destination in the fixed IP header.
   *
   * Returns false and changes nothing if the headers are in shared memory and the pool has no room for a copy.
   *
   * Throws `ERR_INVALID_STATE` if the packet has no IP header, `ERR_INVALID_ARG_VALUE` if the address is of the other
   * family, and `ERR_MBUF_NOT_OWNED` inside a `PacketTap`.
   */
  setSource(address: PacketAddress, port?: number): boolean {
    if (!this.#prepare(address, port)) return false;
    this.#setAddress(this.#source, address as IpAddress, address.family === 4 ? Ipv4.Source : Ipv6.Source);
    if (port !== undefined && this.#sourcePort >= 0) this.#sourcePort = this.#setPort(Tcp.SourcePort, port);
    return true;
  }

  /** Changes the destination address and port of the packet that was last read. It otherwise works like `setSource`. */
  setDestination(address: PacketAddress, port?: number): boolean {
    if (!this.#prepare(address, port)) return false;
    const field = address.family === 4 ? Ipv4.Destination : Ipv6.Destination;
    this.#setAddress(this.#destination, address as IpAddress, field);
    if (port !== undefined && this.#destinationPort >= 0)
      this.#destinationPort = this.#setPort(Tcp.DestinationPort, port);
    return true;
  }

  /**
   * Recomputes the checksums of the packet that was last read, after you have changed its bytes yourself. The length in
   * the IP header must be correct, and any bytes beyond that length are removed.
   *
   * A TCP or UDP checksum is left partial, and is finished when the packet is sent. In a fragment, only the IPv4 header
   * checksum is recomputed. It returns false and throws in the same cases as `setSource`.
   */
  repairChecksums(): boolean {
    if (!this.#makeWritable()) return false;
    const packet = this.#packet;
    const frame = mbuf_offset(packet);
    const ip = frame + this.#ip;
    const end = this.#ip + ipLength(ip);
    setIpLength(ip, ipLength(ip));
    // A fragment's transport checksum also depends on the other fragments, so it cannot be recomputed.
    if (this.#transport < 0 || this.#fragment || end < this.#payload || end > mbuf_pkthdr_len(packet)) return true;
    const protocol = this.#protocol;
    const field = checksumField(protocol);
    const pseudoSum = protocol === Protocol.Icmp ? 0 : fold(addressSum(ip, protocol) + end - this.#transport);
    // A card computes the checksum to the end of the frame, so remove any Ethernet padding.
    truncate(packet, end);
    view.setUint16(frame + this.#transport + field, pseudoSum);
    setChecksum(packet, Checksum.Partial, this.#transport, field);
    if (field === Icmp.Checksum) finishChecksum(packet);
    return true;
  }

  /** Parses the headers in the first mbuf. Returns false if a header may continue in the next mbuf. */
  #parse(): boolean {
    const frame = mbuf_offset(this.#packet);
    const end = frame + mbuf_len(this.#packet);
    this.#protocol = this.#ip = this.#transport = this.#payload = -1;
    this.#sourcePort = this.#destinationPort = this.#tcpFlags = -1;
    this.#fragment = false;
    const ip = locateIp(frame, end, this.#linkType);
    if (ip < 0) {
      const network = this.#linkType === 'ip' ? -1 : locateNetwork(frame, end);
      this.#etherType = network < 0 ? -1 : etherTypeBefore(network);
      return false;
    }
    const ipv4 = ipVersion(view, ip) === 4;
    this.#etherType = ipv4 ? EtherType.Ipv4 : EtherType.Ipv6;
    if (ipv4 && (ipv4HeaderLength(view, ip) < Ipv4.HeaderLength || ip + ipv4HeaderLength(view, ip) > end)) return false;
    this.#ip = ip - frame;
    this.#source.read(view, ip + (ipv4 ? Ipv4.Source : Ipv6.Source), ipv4 ? 4 : 6);
    this.#destination.read(view, ip + (ipv4 ? Ipv4.Destination : Ipv6.Destination), ipv4 ? 4 : 6);
    const transport = ipv4 ? this.#behindIpv4(ip) : this.#behindIpv6(ip, end);
    if (transport < 0 || checksumField(this.#protocol) < 0) return this.#protocol >= 0;
    return this.#parseTransport(frame, transport, end);
  }

  /** Returns the pool offset of the transport header, or -1 in a fragment other than the first. */
  #behindIpv4(ip: number): number {
    const bits = view.getUint16(ip + Ipv4.Fragment);
    this.#protocol = view.getUint8(ip + Ipv4.Protocol);
    this.#fragment = (bits & (Ipv4Fragment.MoreFragments | Ipv4Fragment.OffsetMask)) !== 0;
    return bits & Ipv4Fragment.OffsetMask ? -1 : ip + ipv4HeaderLength(view, ip);
  }

  #behindIpv6(ip: number, end: number): number {
    let next = view.getUint8(ip + Ipv6.NextHeader);
    let at = ip + Ipv6.HeaderLength;
    let later = false;
    while (!later && isExtensionHeader(next)) {
      if (at + Extension.MinLength > end) return -1;
      if (next === Protocol.Fragment) {
        this.#fragment = true;
        later = (view.getUint16(at + Ipv6Fragment.OffsetAndMore) & Ipv6Fragment.OffsetMask) !== 0;
      }
      const length = extensionLength(view, at, next);
      next = view.getUint8(at + Extension.NextHeader);
      at += length;
    }
    this.#protocol = next;
    return later ? -1 : at;
  }

  #parseTransport(frame: number, at: number, end: number): boolean {
    const tcp = this.#protocol === Protocol.Tcp;
    const least = tcp ? Tcp.HeaderLength : Udp.HeaderLength;
    const length = tcp && at + least <= end ? tcpHeaderLength(view, at) : least;
    if (length < least || at + length > end) return false;
    this.#transport = at - frame;
    this.#payload = at - frame + length;
    if (tcp) this.#tcpFlags = view.getUint8(at + Tcp.Flags);
    if (tcp || this.#protocol === Protocol.Udp) {
      this.#sourcePort = view.getUint16(at + Tcp.SourcePort);
      this.#destinationPort = view.getUint16(at + Tcp.DestinationPort);
    }
    return true;
  }

  #prepare(address: PacketAddress, port: number | undefined): boolean {
    if (!(address instanceof IpAddress))
      throw invalidType("An address must come from parseAddress(), or be a packet's");
    if (port !== undefined) wholeNumber('port', port, 0, 0xffff);
    if (this.#ip >= 0 && address.family !== this.#source.family) {
      throw invalidValue(`${address} does not fit an IPv${this.#source.family} packet`);
    }
    return this.#makeWritable();
  }

  #makeWritable(): boolean {
    if (this.#ip < 0) throw codedError('ERR_INVALID_STATE', 'The packet that was last read has no IP header');
    ownedHeaderOf(this.#packet);
    const ip = mbuf_offset(this.#packet) + this.#ip;
    const ipEnd = this.#ip + (this.#source.family === 4 ? ipv4HeaderLength(view, ip) : Ipv6.HeaderLength);
    return makeWritable(this.#packet, Math.max(ipEnd, this.#payload));
  }

  #setAddress(own: IpAddress, address: IpAddress, field: number): void {
    const ip = mbuf_offset(this.#packet) + this.#ip;
    const change = fold(fold(sumAddress(address)) + (fold(sumAddress(own)) ^ 0xffff));
    address.write(view, ip + field);
    own.read(view, ip + field, address.family);
    if (address.family === 4) view.setUint16(ip + Ipv4.Checksum, adjusted(view.getUint16(ip + Ipv4.Checksum), change));
    if (this.#transport >= 0 && this.#protocol !== Protocol.Icmp) this.#adjustTransport(change, true);
  }

  #setPort(field: number, port: number): number {
    const at = mbuf_offset(this.#packet) + this.#transport + field;
    this.#adjustTransport(fold(port + (view.getUint16(at) ^ 0xffff)), false);
    view.setUint16(at, port);
    return port;
  }

  #adjustTransport(change: number, inPseudoHeader: boolean): void {
    const packet = this.#packet;
    const field = checksumField(this.#protocol);
    const at = mbuf_offset(packet) + this.#transport + field;
    const checksum = view.getUint16(at);
    if (checksumState(packet) === Checksum.Partial && checksumStart(packet) === this.#transport) {
      // A partial checksum holds only the uncomplemented sum of the pseudo-header, which does not include the ports.
      if (inPseudoHeader) view.setUint16(at, fold(checksum + change));
    } else if (checksum !== 0 || this.#protocol !== Protocol.Udp) {
      view.setUint16(at, checksumOnWire(adjusted(checksum, change), field));
    }
  }
}
