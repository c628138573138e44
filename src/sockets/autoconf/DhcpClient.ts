import type { Timer } from '../../base/clock.js';
import { networkError } from '../../base/errors.js';
import { randomInt } from '../../base/lazy.js';
import type { InterfaceAddress } from '../../stack/ip/InterfaceAddress.js';
import type { IpInterface } from '../../stack/ip/IpInterface.js';
import { isMacAt, isRoutable, UNSPECIFIED } from '../../wire/addresses.js';
import {
  addressesIn,
  buildDhcp,
  type DhcpMessage,
  DhcpOption,
  DhcpPort,
  DhcpType,
  encodeNumber,
  parseDhcp,
} from '../../wire/dhcp.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import type { UdpSocket } from '../udp/UdpSocket.js';
import { LearnedRoutes } from './LearnedRoutes.js';
import { type Lease, readLease } from './lease.js';

/** The intervals between retransmissions, in milliseconds. */
const enum Wait {
  First = 2000,
  Longest = 64_000,
  /** The shortest interval while renewing or rebinding a lease (RFC 2131, 4.4.5). */
  Extending = 60_000,
}

/**
 * The number of requests to send before giving up on an offered address, or on verifying a lease after a link change.
 */
const MOST_REQUESTS = 4;
const BROADCAST = '255.255.255.255';

const WANTED = Uint8Array.of(
  DhcpOption.SubnetMask,
  DhcpOption.Routes,
  DhcpOption.Routers,
  DhcpOption.NameServers,
  DhcpOption.DomainName,
  DhcpOption.SearchList,
);

/** The client's states (RFC 2131, 4.4). `extending` stands for both RENEWING and REBINDING. */
type Phase =
  | { name: 'selecting' | 'bound' | 'extending' }
  /** If `server` is null, the client is verifying that its lease is still valid on this link (INIT-REBOOT). */
  | { name: 'requesting'; address: IpAddress; server: IpAddress | null };

/** Obtains a DHCP lease for one interface, and keeps renewing it (RFC 2131, 4.4). */
export class DhcpClient {
  lease: Lease | null = null;
  readonly #timer: Timer;
  readonly #routes: LearnedRoutes;
  #entry: InterfaceAddress | null = null;
  #phase: Phase = { name: 'selecting' };
  #id = 0;
  #tries = 0;
  #askedAt = 0;

  /** `socket` must be bound to the DHCP client port on `via`. The client takes ownership of it. */
  constructor(
    private readonly via: IpInterface,
    private readonly socket: UdpSocket,
    private readonly hostname: string | undefined,
    private readonly changed: () => void,
  ) {
    this.#timer = via.host.clock.createTimer(() => this.#step(), { background: true });
    this.#routes = new LearnedRoutes(via);
    via.hasDhcpClient = true;
    socket.on('message', (bytes) => this.#input(bytes));
    this.linkArrived();
  }

  get isConfigured(): boolean {
    return this.lease !== null;
  }

  linkArrived(): void {
    const { lease } = this;
    this.#begin(lease === null ? { name: 'selecting' } : { name: 'requesting', address: lease.address, server: null });
  }

  /** Releases the lease and stops. The release is broadcast, because there is no time to resolve the server by ARP. */
  close(): void {
    const { lease } = this;
    if (lease !== null) this.#send(DhcpType.Release, lease.address, [[DhcpOption.Server, lease.server.toBytes()]]);
    this.lease = null;
    this.via.hasDhcpClient = false;
    this.#timer.cancel();
    this.socket.close();
  }

  #begin(phase: Phase): void {
    // A request for an offered address keeps the transaction ID of the offer.
    if (phase.name !== 'requesting' || phase.server === null) this.#id = randomInt(2 ** 32);
    this.#phase = phase;
    this.#tries = 0;
    this.#askedAt = this.via.host.clock.now();
    this.#step();
  }

  /** Sends the message that the current state calls for, and sets the timer for the next step. */
  #step(): void {
    const now = this.via.host.clock.now();
    const phase = this.#phase;
    const { lease } = this;
    if (lease !== null && now >= lease.endsAt) {
      this.#apply(null);
      this.#begin({ name: 'selecting' });
    } else if (lease !== null && phase.name === 'bound') {
      if (now < lease.renewAt) this.#timer.arm(lease.renewAt - now);
      else this.#begin({ name: 'extending' });
    } else if (lease !== null && phase.name === 'extending') {
      const renewing = now < lease.rebindAt;
      const left = (renewing ? lease.rebindAt : lease.endsAt) - now;
      this.#askedAt = now;
      this.#timer.arm(Math.min(left, Math.max(left / 2, Wait.Extending)));
      this.#send(DhcpType.Request, lease.address, [], renewing ? lease.server.toString() : BROADCAST);
    } else if (phase.name !== 'requesting') {
      this.#backOff(now);
      this.#send(DhcpType.Discover, UNSPECIFIED[4], []);
    } else if (this.#tries < MOST_REQUESTS) {
      this.#backOff(now);
      this.#send(DhcpType.Request, UNSPECIFIED[4], [
        [DhcpOption.RequestedAddress, phase.address.toBytes()],
        [DhcpOption.Server, phase.server?.toBytes() ?? new Uint8Array()],
      ]);
    } else {
      this.#begin({ name: lease === null ? 'selecting' : 'bound' });
    }
  }

  #backOff(now: number): void {
    const wait = Math.min(Wait.Longest, Wait.First * 2 ** this.#tries++) + randomInt(1000) - 500;
    this.#timer.arm(Math.min(wait, (this.lease?.endsAt ?? Number.POSITIVE_INFINITY) - now));
  }

  #send(type: DhcpType, client: IpAddress, given: [DhcpOption, Uint8Array][], address = BROADCAST): void {
    const options = new Map(given);
    if (type !== DhcpType.Release) {
      options.set(DhcpOption.Wanted, WANTED);
      options.set(DhcpOption.LargestMessage, encodeNumber(Math.max(576, this.via.link.mtu), 2));
      options.set(DhcpOption.HostName, Buffer.from(this.hostname ?? ''));
    }
    const none = UNSPECIFIED[4];
    const broadcast = client.isUnspecified;
    const message = buildDhcp({
      type,
      id: this.#id,
      broadcast,
      client,
      offered: none,
      relay: none,
      mac: this.via.mac,
      options,
    });
    const to = { address, port: DhcpPort.Server, localAddress: client.toString(), localPort: DhcpPort.Client };
    // A send error is ignored, because the timer retransmits the message as if it had been lost.
    this.socket.reply(message, to, () => {});
  }

  #input(bytes: Buffer): void {
    const message = parseDhcp(bytes);
    const isOurs = message?.id === this.#id && isMacAt(message.mac, 0, this.via.mac);
    if (!isOurs || !this.#take(message)) this.via.host.drop(null, message === null ? 'dhcpMalformed' : 'dhcpIgnored');
  }

  /** Processes a reply to the current transaction. Returns false if the reply was ignored. */
  #take(message: DhcpMessage): boolean {
    const phase = this.#phase;
    const [server = null] = addressesIn(message, DhcpOption.Server);
    if (phase.name === 'selecting') {
      if (message.type !== DhcpType.Offer || server === null || !isRoutable(message.offered)) return false;
      this.#begin({ name: 'requesting', address: message.offered, server });
      return true;
    }
    if (phase.name === 'bound') return false;
    if (phase.name === 'requesting' && phase.server !== null && !server?.equals(phase.server)) return false;
    if (message.type === DhcpType.Nak) {
      this.#phase = { name: 'selecting' };
      this.#id = randomInt(2 ** 32);
      // Pause before starting again, or a server that offers and then refuses would cause a busy loop.
      this.#timer.arm(Wait.First / 2);
      this.#apply(null);
      return true;
    }
    const lease = message.type === DhcpType.Ack ? readLease(message, this.#askedAt) : null;
    if (lease === null || !this.#apply(lease)) return false;
    this.#phase = { name: 'bound' };
    this.#timer.arm(Math.max(Wait.First / 2, lease.renewAt - this.via.host.clock.now()));
    return true;
  }

  /**
   * Installs a lease's address and routes, or removes them if `lease` is null. Returns false if the interface has no
   * room for the address. An address that the user had already added is not removed when the lease expires.
   */
  #apply(lease: Lease | null): boolean {
    const { via } = this;
    const entry = this.#entry;
    if (entry !== null && !(lease?.address.equals(entry.address) && lease.prefixLength === entry.prefixLength)) {
      this.#entry = null;
      via.removeAddress(entry, networkError('EADDRNOTAVAIL', `The lease of ${entry.address} has ended`));
    }
    if (lease !== null && via.find(lease.address) === null) {
      if (!via.hasRoomForAddress) return false;
      void via.addAddress(lease, 0);
      this.#entry = via.find(lease.address);
    }
    this.lease = lease;
    this.#routes.set(lease?.routes ?? []);
    this.changed();
    return true;
  }
}
