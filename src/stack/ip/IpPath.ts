import { mbuf_prepend } from '../../mbuf/chain.js';
import { type mbuf_t, Segmentation } from '../../mbuf/layout.js';
import { mbuf_offset, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { segmentation } from '../../mbuf/offload.js';
import { view } from '../../mbuf/pool.js';
import { copyAddress, isLimitedBroadcast, LOOPBACK, UNSPECIFIED } from '../../wire/addresses.js';
import { IpAddress } from '../../wire/IpAddress.js';
import { Ipv4Fragment } from '../../wire/ip.js';
import { IpLimit, ipHeaderLength, sealIpv4Header, writeIpv4Header, writeIpv6Header } from '../../wire/ip-header.js';
import { type Neighbour, Reachability } from '../neighbour/Neighbour.js';
import type { Path } from '../transport.js';
import type { IpHost } from './IpHost.js';
import type { IpInterface } from './IpInterface.js';
import { selectSource } from './source-selection.js';

export const DEFAULT_TTL = 64;
/**
 * The smallest IPv4 path MTU that the stack uses, in bytes. If a router reports less, the stack clears Don't Fragment
 * and lets routers fragment its packets.
 */
const LEAST_IPV4_MTU = 552;

/**
 * Caches the route, source address, next hop and MTU for one destination. It looks them up again whenever the host's
 * `generation` changes.
 */
export class IpPath implements Path {
  readonly local = new IpAddress();
  readonly remote = new IpAddress();
  ttl = DEFAULT_TTL;
  trafficClass = 0;
  /** The outgoing interface, or null if there is no route. It is up to date after calling `aim` or reading `usable`. */
  via: IpInterface | null = null;
  private readonly nextHop = new IpAddress();
  private neighbour: Neighbour | null = null;
  private generation = -1;
  private zone = 0;
  private source: 'unchosen' | 'chosen' | 'own' | 'foreign' = 'unchosen';
  private pathMtu = 0;
  private dontFragment = 0;
  private identificationSlot = 0;

  constructor(private readonly host: IpHost) {}

  /** Points the path at a destination, as `IpLayer.openPath` does, and returns `usable`. It allocates nothing. */
  aim(remote: IpAddress, local: IpAddress | null, interfaceIndex: number): boolean {
    const sameSource = local === null ? this.source === 'chosen' : this.source !== 'chosen' && local.equals(this.local);
    const current = this.generation === this.host.generation && this.via !== null;
    if (current && sameSource && interfaceIndex === this.zone && remote.equals(this.remote)) return true;
    copyAddress(remote, this.remote);
    copyAddress(local ?? UNSPECIFIED[remote.family], this.local);
    this.source = local === null ? 'unchosen' : this.host.isLocal(local) ? 'own' : 'foreign';
    this.zone = interfaceIndex;
    this.refresh();
    return this.via !== null;
  }

  get usable(): boolean {
    return this.current() !== null;
  }

  get interfaceIndex(): number {
    return this.current()?.index ?? 0;
  }

  get mtu(): number {
    this.current();
    return this.pathMtu;
  }

  get linkMtu(): number {
    return this.current()?.link.mtu ?? this.pathMtu;
  }

  get offloads(): number {
    return this.current()?.link.offloads ?? 0;
  }

  get writable(): boolean {
    const via = this.current();
    if (via === null) return true;
    this.neighbour ??= via.neighbours.find(this.nextHop);
    return via.link.writable && this.neighbour?.congested !== true;
  }

  send(payload: mbuf_t, protocol: number): void {
    const via = this.current();
    if (via === null) {
      this.host.drop(payload, 'noRoute');
      return;
    }
    const packet = mbuf_prepend(payload, ipHeaderLength(this.remote.family));
    if (packet === null) {
      this.host.drop(null, 'noBuffers');
      return;
    }
    const at = mbuf_offset(packet);
    const length = mbuf_pkthdr_len(packet);
    const whole = length <= this.pathMtu || segmentation(packet) !== Segmentation.None;
    if (this.remote.family === 4) {
      writeIpv4Header(view, at, this, protocol, length);
      sealIpv4Header(view, at, this.host.identifications[this.identificationSlot]++, whole ? this.dontFragment : 0);
    } else {
      writeIpv6Header(view, at, this, protocol, length);
    }
    if (this.neighbour === null || this.neighbour.state === Reachability.Gone) {
      this.neighbour = via.neighbours.nextHop(this.nextHop);
    }
    this.neighbour.send(packet, whole ? 0 : this.pathMtu);
  }

  confirm(): void {
    this.neighbour?.confirm();
  }

  private current(): IpInterface | null {
    if (this.generation !== this.host.generation) this.refresh();
    return this.via;
  }

  private refresh(): void {
    const { host, remote } = this;
    this.generation = host.generation;
    this.neighbour = null;
    const via = this.route();
    this.via = via !== null && this.settleSource(via) ? via : null;
    if (via === null) return;
    const reported = host.pathMtus.get(remote) || IpLimit.Length;
    const least = remote.family === 4 ? LEAST_IPV4_MTU : IpLimit.Ipv6Mtu;
    this.pathMtu = Math.min(via.link.mtu, Math.max(reported, least));
    this.dontFragment = reported < least || via.isGroup(remote) ? 0 : Ipv4Fragment.DontFragment;
    this.identificationSlot = host.identificationSlot(remote);
  }

  /** Returns the outgoing interface, or null if there is no route, and sets `nextHop`. */
  private route(): IpInterface | null {
    const { host, remote } = this;
    copyAddress(remote, this.nextHop);
    if (host.closed || remote.isUnspecified) return null;
    const zone = host.interfaceAt(this.zone);
    if (remote.isLinkLocal && zone !== null ? zone.owns(remote) : host.isLocal(remote)) return host.loopback;
    const preferred = zone ?? host.ownerOf(this.local);
    if (remote.isMulticast || remote.isLinkLocal || isLimitedBroadcast(remote)) {
      // If the zone's interface was removed, no other is used: the same address on another link is another host.
      if (zone === null && this.zone !== 0) return null;
      return preferred ?? host.defaultInterface(remote);
    }
    const route = host.routes.lookup(remote, preferred);
    if (route?.gateway) copyAddress(route.gateway, this.nextHop);
    if (route !== null) return route.via;
    // A proxy on a TUN link needs no route, because it can answer any client on the interface that the client used.
    const cameBy = this.zone === 0 && host.interfaces.length === 1 ? host.interfaces[0] : zone;
    return this.source === 'foreign' && cameBy?.isEthernet === false ? cameBy : null;
  }

  /** Chooses the source address the first time, and returns whether it may be used on `via`. */
  private settleSource(via: IpInterface): boolean {
    const { host, local, remote } = this;
    if (local.family !== remote.family) return false;
    if (this.source === 'foreign' || (this.source === 'chosen' && local.isUnspecified)) return true;
    if (this.source !== 'unchosen') {
      if (via === host.loopback) return host.isLocal(local);
      return local.isLinkLocal ? via.owns(local) : host.ownerOf(local) !== null;
    }
    const own = remote.isLoopback ? LOOPBACK[remote.family] : remote;
    const chosen = via === host.loopback ? own : selectSource(host.interfaces, via, remote, this.nextHop);
    // A host without an address may still broadcast from 0.0.0.0 to ask for one (RFC 1122, 3.2.1.3).
    if (chosen === null && !(remote.family === 4 && via.isGroup(remote))) return false;
    if (chosen !== null) copyAddress(chosen, local);
    this.source = 'chosen';
    return true;
  }
}
