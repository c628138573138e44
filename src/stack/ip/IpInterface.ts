import { networkError } from '../../base/errors.js';
import type { DataLink, DataLinkClient } from '../../datalink/DataLink.js';
import { mbuf_adj, mbuf_prepend } from '../../mbuf/chain.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_offset } from '../../mbuf/mbuf.js';
import { bytes, view } from '../../mbuf/pool.js';
import { SegmentMerger } from '../../offload/merge.js';
import {
  BROADCAST_MAC,
  isLimitedBroadcast,
  isMacAt,
  isSubnetBroadcast,
  writeEthernetHeader,
} from '../../wire/addresses.js';
import { Ethernet, EtherType } from '../../wire/ethernet.js';
import type { Cidr, IpAddress } from '../../wire/IpAddress.js';
import { ipVersion } from '../../wire/ip.js';
import { Memberships } from '../icmp/Memberships.js';
import { inputArp } from '../neighbour/arp.js';
import { NeighbourCache } from '../neighbour/NeighbourCache.js';
import { fragment } from './fragment.js';
import { InterfaceAddress } from './InterfaceAddress.js';
import { IpArrival } from './IpArrival.js';
import type { IpHost } from './IpHost.js';
import { inputIpv4 } from './ipv4-input.js';
import { inputIpv6 } from './ipv6-input.js';

const MOST_ADDRESSES = 256;

/** An observer of one interface's link. The DHCP and SLAAC clients are attached through it. */
export interface LinkWatcher {
  /** Called when the link has come up, or its MAC address has changed. */
  linkArrived(): void;
  close(cause: Error): void;
}

/** The stack's side of one link: its framing, addresses, neighbours and multicast groups. */
export class IpInterface implements DataLinkClient {
  /** The stack keeps packets, so that a socket's received data can still be read after the interface has closed. */
  readonly holdsPackets = true;
  readonly link: DataLink;
  readonly isEthernet: boolean;
  readonly neighbours: NeighbourCache;
  readonly memberships: Memberships;
  addresses: readonly InterfaceAddress[] = [];
  /** A copy of the link's MAC address, which `changed` compares with the current one. */
  mac: Uint8Array;
  watcher: LinkWatcher | null = null;
  /** Whether a DHCP client runs on this interface. */
  hasDhcpClient = false;
  private active: boolean;
  private readonly arrival: IpArrival;
  private readonly merger: SegmentMerger;

  constructor(
    readonly host: IpHost,
    readonly index: number,
    attach: (client: DataLinkClient) => DataLink,
  ) {
    this.arrival = new IpArrival(this);
    this.neighbours = new NeighbourCache(this);
    this.memberships = new Memberships(this);
    this.link = attach(this);
    this.isEthernet = this.link.type === 'ethernet';
    this.merger = new SegmentMerger(this.link.type, { frame: (frame) => this.receive(frame) });
    this.mac = Uint8Array.from(this.link.address);
    this.active = this.link.active;
  }

  /** Returns the entry for one of this interface's addresses, even a tentative one, or null if there is none. */
  find(address: IpAddress): InterfaceAddress | null {
    const { addresses } = this;
    for (let i = 0; i < addresses.length; i++) if (addresses[i].address.equals(address)) return addresses[i];
    return null;
  }

  owns(address: IpAddress): boolean {
    return this.find(address)?.tentative === false;
  }

  /** Returns whether `address` is a multicast address, or a broadcast address on this link. */
  isGroup(address: IpAddress): boolean {
    if (address.isMulticast || isLimitedBroadcast(address)) return true;
    const { addresses } = this;
    for (let i = 0; i < addresses.length; i++) {
      if (addresses[i].address.family === 4 && isSubnetBroadcast(address, addresses[i])) return true;
    }
    return false;
  }

  get hasRoomForAddress(): boolean {
    return this.addresses.length < MOST_ADDRESSES;
  }

  /**
   * Resolves when the address is usable. For IPv6 on Ethernet, that is after `wait` milliseconds without a conflict.
   */
  addAddress(cidr: Cidr, wait: number): Promise<void> {
    if (!this.hasRoomForAddress) {
      throw networkError('ENOBUFS', `An interface holds at most ${MOST_ADDRESSES} addresses`);
    }
    const entry = new InterfaceAddress(this, cidr.address, cidr.prefixLength);
    this.addresses = [...this.addresses, entry];
    return entry.start(wait);
  }

  removeAddress(entry: InterfaceAddress, cause: Error): void {
    entry.stop(cause);
    this.addresses = this.addresses.filter((other) => other !== entry);
    this.host.pathsLost(cause);
  }

  input(frame: mbuf_t): void {
    if (this.host.expectsBulk || this.merger.size > 0) this.merger.add(frame);
    else this.receive(frame);
  }

  private receive(frame: mbuf_t): void {
    const { host, arrival } = this;
    const packet = host.pullUp(frame, this.isEthernet ? Ethernet.HeaderLength : 1, 'frameTooShort');
    if (packet === null) return;
    const at = mbuf_offset(packet);
    let type = ipVersion(view, at) === 6 ? EtherType.Ipv6 : EtherType.Ipv4;
    if (this.isEthernet) {
      arrival.linkGroup = (bytes[at + Ethernet.Destination] & Ethernet.GroupBit) !== 0;
      if (!this.wants(at + Ethernet.Destination, arrival.linkGroup)) {
        host.drop(packet, 'frameNotForUs');
        return;
      }
      const source = at + Ethernet.Source;
      if (bytes[source] & Ethernet.GroupBit || isMacAt(bytes, source, this.mac)) {
        host.drop(packet, 'frameBadSource');
        return;
      }
      type = view.getUint16(at + Ethernet.Type);
      mbuf_adj(packet, Ethernet.HeaderLength);
    }
    if (type === EtherType.Ipv4) inputIpv4(host, packet, arrival);
    else if (type === EtherType.Ipv6) inputIpv6(host, packet, arrival);
    else if (type === EtherType.Arp) inputArp(this, packet, arrival.linkGroup);
    else host.drop(packet, 'frameUnknownType');
  }

  /**
   * Returns whether the stack accepts the destination MAC address at this offset in the pool. The card's own filter is
   * not enough, because another client may have widened it.
   */
  private wants(destination: number, group: boolean): boolean {
    if (!group) return isMacAt(bytes, destination, this.mac);
    return isMacAt(bytes, destination, BROADCAST_MAC) || this.memberships.hasMacAt(destination);
  }

  /**
   * Takes ownership of an IP packet and sends it to `mac`. Unless `fragmentTo` is 0, the packet is sent in fragments of
   * at most that many bytes.
   */
  transmit(packet: mbuf_t, mac: Uint8Array, fragmentTo: number): void {
    if (fragmentTo !== 0) {
      this.transmitFragments(packet, mac, fragmentTo);
      return;
    }
    this.host.counts.ipSent++;
    if (!this.isEthernet) {
      this.link.output(packet);
      return;
    }
    this.transmitFrame(packet, mac, ipVersion(view, mbuf_offset(packet)) === 4 ? EtherType.Ipv4 : EtherType.Ipv6);
  }

  private transmitFragments(packet: mbuf_t, mac: Uint8Array, mtu: number): void {
    this.host.counts.ipFragmented++;
    if (!fragment(packet, mtu, (piece) => this.transmit(piece, mac, 0))) this.host.drop(null, 'noBuffers');
  }

  /** Takes ownership of `payload`, and sends it in an Ethernet frame. */
  transmitFrame(payload: mbuf_t, mac: Uint8Array, type: EtherType): void {
    const frame = mbuf_prepend(payload, Ethernet.HeaderLength);
    if (frame === null) {
      this.host.drop(null, 'noBuffers');
      return;
    }
    writeEthernetHeader(view, mbuf_offset(frame), mac, this.mac, type);
    this.link.output(frame);
  }

  inputDone(): void {
    this.merger.flush();
    this.host.inputDone();
  }

  drain(): void {
    this.host.drain();
  }

  changed(): void {
    const { link } = this;
    const moved = this.isEthernet && !isMacAt(link.address, 0, this.mac);
    const arrived = link.active && (moved || !this.active);
    this.mac = Uint8Array.from(link.address);
    this.active = link.active;
    this.host.generation++;
    if (arrived) {
      // The link may lead to a different network, or the neighbours may have forgotten this host.
      this.neighbours.doubtAll();
      this.memberships.reportAll();
      for (const entry of this.addresses) entry.claim(moved);
      this.watcher?.linkArrived();
    }
    this.host.drain();
  }

  detached(error: Error | null): void {
    const { host } = this;
    host.removeInterface(this, error ?? networkError('ENODEV', `The interface ${this.link.name} was closed`));
    if (host.interfaces.length === 0) host.orphaned();
  }

  close(cause: Error): void {
    this.merger.flush();
    for (const entry of this.addresses) entry.stop(cause);
    this.addresses = [];
    this.memberships.close();
    this.neighbours.clear();
    this.link.close();
  }
}
