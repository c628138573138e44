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

/** An IPv4 or IPv6 address. Only `clone` and `toString` allocate. */
export interface PacketAddress {
  readonly family: 4 | 6;
  equals(other: PacketAddress): boolean;
  /** Whether both are of one family and agree in their first `length` bits. */
  sharesPrefix(other: PacketAddress, length: number): boolean;
  /** Its 32 bits numbered from 0 to 3, as a signed integer. An IPv4 address is all in the first. */
  word(index: number): number;
  clone(): PacketAddress;
  toString(): string;
}

/** Reads an address like `10.0.0.1` or `fd00::1`. */
export function parseAddress(text: string): PacketAddress {
  return IpAddress.parse(text);
}

/** Headers that are spread over several mbufs are gathered up to this length. */
const MOST_GATHERED = 512;

/** Where a protocol's checksum lies in its header, or -1. */
function checksumField(protocol: number): number {
  if (protocol === Protocol.Tcp) return Tcp.Checksum;
  if (protocol === Protocol.Udp) return Udp.Checksum;
  return protocol === Protocol.Icmp || protocol === Protocol.Icmpv6 ? Icmp.Checksum : -1;
}

/** A finished checksum after words that sum to `change` were added to what it covers (RFC 1624, 3). */
function adjusted(checksum: number, change: number): number {
  return fold((checksum ^ 0xffff) + change) ^ 0xffff;
}

/**
 * Reads and rewrites the addresses and ports of one packet after another, without allocating. Positions count from the
 * packet's first byte. What a packet does not have is -1.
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

  constructor(linkType: 'ethernet' | 'ip') {
    this.#linkType = checkLinkType(linkType);
  }

  /** The type behind any VLAN tags. On an `ip` link, that of the IP version. */
  get etherType(): number {
    return this.#etherType;
  }

  /** The IP protocol, behind any options and extension headers: 6 is TCP, and 17 UDP. */
  get protocol(): number {
    return this.#protocol;
  }

  /** Whether it is a piece of a datagram. Only the first piece has a transport header. */
  get fragment(): boolean {
    return this.#fragment;
  }

  /** The next `read` overwrites this object: clone it to keep it. */
  get source(): PacketAddress {
    return this.#source;
  }

  /** The next `read` overwrites this object: clone it to keep it. */
  get destination(): PacketAddress {
    return this.#destination;
  }

  get sourcePort(): number {
    return this.#sourcePort;
  }

  get destinationPort(): number {
    return this.#destinationPort;
  }

  get tcpFlags(): number {
    return this.#tcpFlags;
  }

  get ipOffset(): number {
    return this.#ip;
  }

  /** Where a whole TCP, UDP or ICMP header starts. It lies in the packet's first mbuf. */
  get transportOffset(): number {
    return this.#transport;
  }

  /** Where that header ends. */
  get payloadOffset(): number {
    return this.#payload;
  }

  /** Takes a look at a packet, which stays the caller's. Returns whether it has an IP header. */
  read(packet: mbuf_t): boolean {
    this.#packet = packet;
    const wanted = Math.min(mbuf_pkthdr_len(packet), MOST_GATHERED);
    if (!this.#parse() && mbuf_len(packet) < wanted && makeWritable(packet, wanted)) this.#parse();
    return this.#ip >= 0;
  }

  /**
   * Changes the source of the packet that was last read, and its port if it has one. Checksums stay right, and offloads
   * stay on. Returns false, with nothing changed, if the packet shares its memory and the pool is empty.
   */
  setSource(address: PacketAddress, port?: number): boolean {
    if (!this.#prepare(address, port)) return false;
    this.#setAddress(this.#source, address as IpAddress, address.family === 4 ? Ipv4.Source : Ipv6.Source);
    if (port !== undefined && this.#sourcePort >= 0) this.#sourcePort = this.#setPort(Tcp.SourcePort, port);
    return true;
  }

  /** As `setSource`. */
  setDestination(address: PacketAddress, port?: number): boolean {
    if (!this.#prepare(address, port)) return false;
    const field = address.family === 4 ? Ipv4.Destination : Ipv6.Destination;
    this.#setAddress(this.#destination, address as IpAddress, field);
    if (port !== undefined && this.#destinationPort >= 0)
      this.#destinationPort = this.#setPort(Tcp.DestinationPort, port);
    return true;
  }

  /**
   * Renews the checksums of the packet that was last read, after any other change to its bytes. The IP header must give
   * its length. Those of TCP and UDP are left to the card. Returns false as `setSource` does.
   */
  repairChecksums(): boolean {
    if (!this.#makeWritable()) return false;
    const packet = this.#packet;
    const frame = mbuf_offset(packet);
    const ip = frame + this.#ip;
    const end = this.#ip + ipLength(ip);
    setIpLength(ip, ipLength(ip));
    // A fragment's checksum covers bytes that are not here.
    if (this.#transport < 0 || this.#fragment || end < this.#payload || end > mbuf_pkthdr_len(packet)) return true;
    const protocol = this.#protocol;
    const field = checksumField(protocol);
    const pseudoSum = protocol === Protocol.Icmp ? 0 : fold(addressSum(ip, protocol) + end - this.#transport);
    // A card sums to the end of the frame, so a short frame's padding has to go.
    truncate(packet, end);
    view.setUint16(frame + this.#transport + field, pseudoSum);
    setChecksum(packet, Checksum.Partial, this.#transport, field);
    if (field === Icmp.Checksum) finishChecksum(packet);
    return true;
  }

  /** Reads what lies in the first mbuf. Returns false if more bytes might have shown more. */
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

  /** Returns where the transport header starts, or -1 in a later fragment. */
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
      // So far the field holds only the pseudo-header's sum, and that not complemented.
      if (inPseudoHeader) view.setUint16(at, fold(checksum + change));
    } else if (checksum !== 0 || this.#protocol !== Protocol.Udp) {
      view.setUint16(at, checksumOnWire(adjusted(checksum, change), field));
    }
  }
}
