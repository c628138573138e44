import type { ErrorCode } from '../../base/errors.js';
import { copyIn } from '../../mbuf/copy.js';
import { mbuf_allocpacket } from '../../mbuf/mbuf.js';
import { finishChecksum } from '../../offload/packet-sum.js';
import { type Family, multicastScope } from '../../wire/addresses.js';
import { DhcpPort } from '../../wire/dhcp.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import { Protocol } from '../../wire/ip.js';
import { largestIpPayload } from '../../wire/ip-header.js';
import { Udp } from '../../wire/udp.js';
import type { IpHost } from '../ip/IpHost.js';
import { DEFAULT_TTL, IpPath } from '../ip/IpPath.js';
import type { ZonedAddress } from '../ip/zones.js';
import type { Arrival, DeliveryError } from '../transport.js';
import { writeUdpHeader } from './header.js';
import { SendQueue } from './SendQueue.js';
import { UdpGroups } from './UdpGroups.js';
import type { UdpLayer } from './UdpLayer.js';

export interface UdpAddress extends ZonedAddress {
  readonly port: number;
}

export interface Datagram {
  readonly payload: Uint8Array;
  readonly to: UdpAddress;
  /** The source address and port to send from, or null to use the socket's own. */
  readonly from: { readonly local: ZonedAddress | null; readonly port: number } | null;
  done(code: ErrorCode | null): void;
}

/** The socket that owns an endpoint, and receives its datagrams and errors. */
export interface UdpOwner {
  received(payload: Buffer, arrival: Arrival, from: number, to: number): void;
  refused(code: ErrorCode): void;
  /** The endpoint can no longer work, and must be closed. `cause` is null if the stack is closing. */
  failed(cause: Error | null): void;
}

/** The protocol state of a UDP socket: its addresses, options and send queue. Its methods return error codes. */
export class UdpEndpoint {
  /** The local port, or 0 until the endpoint is bound. */
  port = 0;
  /** The bound address, or null if the endpoint is bound to all addresses. */
  local: ZonedAddress | null = null;
  peer: UdpAddress | null = null;
  /** The source address that `connect` chose, or null if it has chosen none. */
  source: IpAddress | null = null;
  anyAddress = false;
  anyPort = false;
  /** The index of the only interface that the endpoint uses, or 0 if it may use any. */
  device = 0;
  broadcast = false;
  ttl = DEFAULT_TTL;
  multicastTtl = 1;
  multicastLoopback = true;
  multicastZone = 0;
  readonly queue = new SendQueue();
  readonly groups = new UdpGroups();
  private readonly host: IpHost;
  private readonly path: IpPath;
  private stopAccepting: (() => void) | null = null;

  constructor(
    private readonly layer: UdpLayer,
    readonly owner: UdpOwner,
    private families: readonly Family[],
    private readonly reuse: boolean,
  ) {
    this.host = layer.host;
    this.path = new IpPath(layer.host);
    layer.endpoints.add(this);
  }

  bind(at: UdpAddress, anyAddress: boolean, anyPort: boolean): ErrorCode | null {
    const { address } = at;
    if (!this.families.includes(address.family)) return 'EINVAL';
    if (!address.isUnspecified && !anyAddress && !this.canHear(address)) return 'EADDRNOTAVAIL';
    const before = this.families;
    if (address.family === 4 || !address.isUnspecified) this.families = [address.family];
    this.local = address.isUnspecified ? null : at;
    this.anyAddress = anyAddress;
    this.anyPort = anyPort;
    this.port = this.layer.bind(this, at.port);
    if (this.port === 0) {
      this.families = before;
      this.local = null;
      return 'EADDRINUSE';
    }
    if (anyAddress) this.stopAccepting = this.host.acceptForeign(Protocol.Udp);
    return null;
  }

  conflictsWith(other: UdpEndpoint): boolean {
    if ((this.reuse && other.reuse) || !this.families.some((family) => other.families.includes(family))) return false;
    if (this.device !== other.device && this.device !== 0 && other.device !== 0) return false;
    return this.local === null || other.local === null || this.local.address.equals(other.local.address);
  }

  connect(peer: UdpAddress): ErrorCode | null {
    const code = this.aim(peer, null);
    if (code !== null) return code;
    this.peer = peer;
    this.source = this.path.local.isUnspecified ? null : this.path.local.clone();
    return null;
  }

  disconnect(): void {
    this.peer = null;
    this.source = null;
  }

  /**
   * Scores how well this endpoint matches a datagram from the source port `from`. The score is 0 if the endpoint must
   * not receive the datagram. It is higher for a bound address, and higher still for a connected peer.
   */
  fit(arrival: Arrival, from: number): number {
    const { local, peer } = this;
    const { source, destination, scope } = arrival;
    if (!this.families.includes(source.family) || (scope === 'foreign' && !this.anyAddress)) return 0;
    if (local !== null && !local.address.equals(destination)) return 0;
    if (peer !== null && (peer.port !== from || !peer.address.equals(source))) return 0;
    if (local !== null && local.zone !== 0 && !this.cameBy(arrival, local.zone)) return 0;
    if (this.device !== 0 && arrival.interfaceIndex !== this.device) return 0;
    if (scope === 'multicast' && !this.groups.admits(arrival)) return 0;
    return 1 + (local === null ? 0 : 1) + (peer === null ? 0 : 2);
  }

  receive(payload: Buffer, arrival: Arrival, from: number, to: number): void {
    if (!this.layer.endpoints.has(this)) return;
    this.host.counts.udpReceived++;
    this.owner.received(payload, arrival, from, to);
  }

  /**
   * Handles a delivery error for a datagram that was sent to `port`. As in Node, only a connected socket gets an error
   * event, because an unconnected socket could not tell which of its peers the error is about.
   */
  refused({ code, remote }: DeliveryError, port: number): void {
    if (code === 'EHOSTUNREACH') this.queue.fail(code, remote);
    if (this.peer?.port === port && this.peer.address.equals(remote)) this.owner.refused(code);
  }

  /** Returns whether the endpoint has lost its address, its route to the peer, or every interface that it can use. */
  isStranded(): boolean {
    const { local, peer, host } = this;
    if (this.device !== 0 && host.interfaceAt(this.device) === null) return true;
    if (peer !== null) return !this.canUse(this.source) || this.aim(peer, null) === 'ENETUNREACH';
    if (local === null || this.anyAddress) return host.interfaces.length === 0;
    return !this.canHear(local.address);
  }

  /** Sends a datagram at once if possible, and otherwise queues it behind earlier datagrams for its destination. */
  send(datagram: Datagram): void {
    if (!this.queue.has(datagram.to.address) && this.isReady(datagram)) {
      this.dispatch(datagram);
    } else if (this.queue.add(datagram)) {
      this.layer.blocked.add(this);
    } else {
      this.host.drop(null, 'udpSendQueueFull');
      datagram.done('ENOBUFS');
    }
  }

  flush(): void {
    this.queue.flush(
      (datagram) => this.isReady(datagram),
      (datagram) => this.dispatch(datagram),
    );
    if (this.queue.count === 0) this.layer.blocked.delete(this);
  }

  close(): void {
    this.layer.remove(this);
    this.stopAccepting?.();
    this.groups.clear();
    this.queue.fail('ECANCELED');
  }

  private cameBy({ interfaceIndex }: Arrival, zone: number): boolean {
    return interfaceIndex === zone || interfaceIndex === this.host.loopback.index;
  }

  private isGroup(address: IpAddress): boolean {
    return address.isMulticast || this.host.interfaces.some((via) => via.isGroup(address));
  }

  private canHear(address: IpAddress): boolean {
    return this.host.isLocal(address) || this.isGroup(address);
  }

  private canUse(source: IpAddress | null): boolean {
    if (source === null || this.anyAddress) return true;
    // A socket that is tied to one interface may send from the unspecified address, as a DHCP client must.
    return this.host.isLocal(source) || (this.device !== 0 && source.isUnspecified);
  }

  private aim(to: UdpAddress, from: Datagram['from']): ErrorCode | null {
    const { path } = this;
    const { address } = to;
    if (!this.families.includes(address.family)) return 'ENETUNREACH';
    const bound = from?.local ?? this.local;
    const source = bound === null || this.isGroup(bound.address) ? this.source : bound.address;
    if (!this.canUse(source)) return 'EADDRNOTAVAIL';
    const zone = to.zone || bound?.zone || this.device || (address.isMulticast ? this.multicastZone : 0);
    if (!path.aim(address, source, zone)) return 'ENETUNREACH';
    path.ttl = address.isMulticast ? this.multicastTtl : this.ttl;
    return !this.broadcast && !address.isMulticast && path.via?.isGroup(address) ? 'EACCES' : null;
  }

  /** Returns whether a datagram can be dispatched without waiting. A datagram that is certain to fail need not wait. */
  private isReady({ to, from }: Datagram): boolean {
    return this.aim(to, from) !== null || this.path.writable;
  }

  private dispatch({ payload, to, from, done }: Datagram): void {
    const tooLong = payload.length + Udp.HeaderLength > largestIpPayload(to.address.family);
    done(tooLong ? 'EMSGSIZE' : (this.aim(to, from) ?? this.transmit(payload, from?.port ?? this.port, to.port)));
  }

  private transmit(payload: Uint8Array, from: number, to: number): ErrorCode | null {
    const { path } = this;
    const { remote } = path;
    if (path.via?.isGroup(remote)) this.loopBack(payload, from, to);
    // A TTL of 0 and the interface-local scope keep a datagram on this host (RFC 1112, 6.1; RFC 4291, 2.7).
    if (path.ttl === 0 || (remote.family === 6 && remote.isMulticast && multicastScope(remote) < 2)) return null;
    const length = Udp.HeaderLength + payload.length;
    const packet = mbuf_allocpacket(length);
    if (packet === null) {
      this.host.drop(null, 'noBuffers');
      return 'ENOBUFS';
    }
    writeUdpHeader(packet, path, from, to);
    copyIn(packet, Udp.HeaderLength, payload, 0, payload.length);
    // DHCP clients read from packet sockets, and many of them reject a partial (offloaded) checksum as wrong.
    if (from === DhcpPort.Server || from === DhcpPort.Client) finishChecksum(packet);
    this.host.counts.udpSent++;
    path.send(packet, Protocol.Udp);
    return null;
  }

  /** Delivers a copy of an outgoing broadcast or multicast datagram to the stack's own sockets. */
  private loopBack(payload: Uint8Array, from: number, to: number): void {
    const { local, remote, via, interfaceIndex, ttl } = this.path;
    if (remote.isMulticast && !(this.multicastLoopback && via?.memberships.has(remote))) return;
    const scope = remote.isMulticast ? 'multicast' : 'broadcast';
    const arrival = { source: local.clone(), destination: remote.clone(), scope, interfaceIndex, ttl } as const;
    const copy = Buffer.from(payload);
    setImmediate(() => this.layer.deliver(copy, arrival, from, to));
  }
}
