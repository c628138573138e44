import { isShortage } from '../../base/errors.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem } from '../../mbuf/mbuf.js';
import { IP } from '../../sockets/internals.js';
import type { IpArrival } from '../../stack/ip/IpArrival.js';
import type { IpHost } from '../../stack/ip/IpHost.js';
import { formatZoned } from '../../stack/ip/zones.js';
import type { Family } from '../../wire/addresses.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import type { HostRoute } from '../host/HostNetwork.js';
import type { Target } from '../policy/Judge.js';
import { freeDescriptors, type RelayParts } from '../RelayParts.js';
import { DatagramFlow, type PeerOpening } from './DatagramFlow.js';
import { GuestIcmp } from './GuestIcmp.js';
import type { HostPort } from './HostPort.js';
import { type EndpointKey, keyOf } from './keys.js';
import { MappedPort } from './MappedPort.js';
import type { GuestTarget, PublishedUdp } from './PublishedUdp.js';
import type { DatagramProtocol } from './protocols.js';

/** The state of one socket of a guest, kept while the socket has flows. For a ping, `port` is the echo identifier. */
export interface GuestSocket {
  readonly address: IpAddress;
  readonly port: number;
  readonly interfaceIndex: number;
  /** The socket's flows, keyed by the peer's address and port as the guest sees them. */
  readonly flows: Map<EndpointKey, DatagramFlow>;
  /** The socket's outside port for each IP version. An entry whose `socket` is null has been closed. */
  readonly outside: Record<Family, MappedPort | null>;
}

/** A NAT for UDP (RFC 4787) or for pings (RFC 5508), which relays through the host machine's sockets. */
export class DatagramRelay {
  readonly ip: IpHost;
  readonly icmp: GuestIcmp;
  /** The number of bytes that are queued for the policy's decision in all the flows of this relay. */
  readonly undecided = { bytes: 0 };
  readonly #guests = new Map<EndpointKey, GuestSocket>();
  /** The published UDP ports, keyed by the guest port that they are forwarded to. */
  readonly #published = new Map<number, PublishedUdp[]>();

  constructor(
    readonly parts: RelayParts,
    readonly protocol: DatagramProtocol,
  ) {
    this.ip = parts.stack[IP];
    this.icmp = new GuestIcmp(parts, protocol);
  }

  /** Handles a datagram from a guest, and takes ownership of `payload`. */
  input(payload: mbuf_t, arrival: IpArrival, guestPort: number, peerPort: number): void {
    const { source, destination } = arrival;
    const hasExpired = arrival.ttl <= 1 && arrival.scope === 'foreign';
    const known = this.#guests.get(keyOf(source, guestPort))?.flows.get(keyOf(destination, peerPort));
    if (arrival.fragmented) arrival.dontFragment = false;
    if (known !== undefined && !hasExpired) {
      known.fromGuest(payload, arrival);
    } else if (this.parts.rules.isGroup(destination)) {
      this.#drop(payload, 'broadcast');
    } else if (guestPort === 0 && this.protocol.name === 'udp') {
      this.#drop(payload, 'noSourcePort');
    } else if (hasExpired) {
      this.icmp.expire({ guestAddress: source, guestPort, peerAddress: destination, peerPort }, payload);
      this.#drop(payload, 'ttlExceeded');
    } else {
      const guest = this.#guestSocket(source, guestPort, arrival.interfaceIndex);
      this.openOutbound(guest, destination.clone(), peerPort, null).fromGuest(payload, arrival);
    }
  }

  /** Creates an outbound flow and starts its decision. The returned flow may already have ended. */
  openOutbound(guest: GuestSocket, peer: IpAddress, peerPort: number, peerOpening: PeerOpening | null): DatagramFlow {
    const source = formatZoned(this.ip, guest.address, guest.interfaceIndex);
    const asked = formatZoned(this.ip, peer, guest.interfaceIndex);
    const described = this.parts.table.describe(this.protocol.name, 'outbound', source, guest.port, asked, peerPort);
    const flow = new DatagramFlow(this, described, guest, peer, peerPort);
    guest.flows.set(keyOf(peer, peerPort), flow);
    flow.startOutbound(peerOpening);
    return flow;
  }

  /**
   * Creates a flow for a client of a published port, which the guest sees as `shown` and `shownPort`. The returned flow
   * may already have ended.
   */
  openInbound(port: PublishedUdp, client: HostRoute, shown: IpAddress, shownPort: number): DatagramFlow {
    const { address, port: guestPort } = port.target;
    const guest = this.#guestSocket(address, guestPort, 0);
    const { table } = this.parts;
    const described = table.describe('udp', 'inbound', `${client.address}`, client.port, `${address}`, guestPort);
    const flow = new DatagramFlow(this, described, guest, shown, shownPort);
    guest.flows.set(keyOf(shown, shownPort), flow);
    flow.startInbound(port, client);
    return flow;
  }

  hasFlow({ address, port }: GuestTarget, peer: IpAddress, peerPort: number): boolean {
    return this.#guests.get(keyOf(address, port))?.flows.has(keyOf(peer, peerPort)) ?? false;
  }

  /** Removes a flow that has ended, and also its guest socket if that has no other flows. */
  forget({ guest, peerAddress, peerPort }: DatagramFlow): void {
    guest.flows.delete(keyOf(peerAddress, peerPort));
    if (guest.flows.size === 0) this.#guests.delete(keyOf(guest.address, guest.port));
  }

  publish(port: PublishedUdp): void {
    this.#published.set(port.target.port, [...(this.#published.get(port.target.port) ?? []), port]);
  }

  unpublish(port: PublishedUdp): void {
    const others = this.#published.get(port.target.port)?.filter((other) => other !== port) ?? [];
    if (others.length > 0) this.#published.set(port.target.port, others);
    else this.#published.delete(port.target.port);
  }

  /**
   * Finds or opens the host socket through which a guest's socket reaches `target`. Returns an error code on failure.
   */
  portFor(guest: GuestSocket, target: Target): HostPort | string {
    const { family } = target.address;
    // A redirected flow gets its own socket. Several such flows may lead to the same peer, and a shared socket could
    // not tell which flow a reply belongs to.
    if (target.verdict === 'redirected') return this.#openPort(guest, family);
    const published = this.#published
      .get(guest.port)
      ?.find((port) => port.target.address.equals(guest.address) && port.reaches(target.address));
    if (published !== undefined && !published.hasPeer(target)) return published;
    const shared = guest.outside[family];
    if (shared?.socket) return shared.hasPeer(target) ? this.#openPort(guest, family) : shared;
    const opened = this.#openPort(guest, family);
    if (typeof opened !== 'string' && this.parts.host.sharesSockets) guest.outside[family] = opened;
    return opened;
  }

  #openPort(guest: GuestSocket, family: Family): MappedPort | string {
    const { parts, protocol } = this;
    const port = new MappedPort(this, guest);
    parts.ports.makeRoom();
    let socket = parts.host.openDatagrams(protocol.name, family, port);
    const hasRunOut = typeof socket === 'string' && (isShortage(socket) || socket === 'EADDRINUSE');
    if (hasRunOut && freeDescriptors(parts)) socket = parts.host.openDatagrams(protocol.name, family, port);
    if (typeof socket === 'string') {
      protocol.cannotOpen?.(socket);
      return socket;
    }
    port.socket = socket;
    return port;
  }

  #guestSocket(address: IpAddress, port: number, interfaceIndex: number): GuestSocket {
    const key = keyOf(address, port);
    let guest = this.#guests.get(key);
    if (guest === undefined) {
      guest = { address: address.clone(), port, interfaceIndex, flows: new Map(), outside: { 4: null, 6: null } };
      this.#guests.set(key, guest);
    }
    return guest;
  }

  #drop(payload: mbuf_t, reason: string): void {
    mbuf_freem(payload);
    this.parts.table.drop(reason);
  }
}
