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

/** Milliseconds between tries. */
const enum Wait {
  First = 2000,
  Longest = 64_000,
  /** The least while a lease is being extended (RFC 2131, 4.4.5). */
  Extending = 60_000,
}

/** Unanswered requests for an offered address, or for the old one after the link was down. */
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

type Phase =
  | { name: 'selecting' | 'bound' | 'extending' }
  /** Without a server, it asks whether the lease is still good on this link. */
  | { name: 'requesting'; address: IpAddress; server: IpAddress | null };

/** Gets one interface a lease, and keeps it (RFC 2131, 4.4). */
export class DhcpClient {
  lease: Lease | null = null;
  readonly #timer: Timer;
  readonly #routes: LearnedRoutes;
  #entry: InterfaceAddress | null = null;
  #phase: Phase = { name: 'selecting' };
  #id = 0;
  #tries = 0;
  #askedAt = 0;

  /** `socket` is bound to the client's port on that interface. */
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

  /** The release is broadcast, since there is no time left to find the server's card. */
  close(): void {
    const { lease } = this;
    if (lease !== null) this.#send(DhcpType.Release, lease.address, [[DhcpOption.Server, lease.server.toBytes()]]);
    this.lease = null;
    this.via.hasDhcpClient = false;
    this.#timer.cancel();
    this.socket.close();
  }

  #begin(phase: Phase): void {
    // A request belongs to the exchange of its offer.
    if (phase.name !== 'requesting' || phase.server === null) this.#id = randomInt(2 ** 32);
    this.#phase = phase;
    this.#tries = 0;
    this.#askedAt = this.via.host.clock.now();
    this.#step();
  }

  /** Sends what is due, and sets the timer. */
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
    // What cannot be sent is tried again, as if it had been lost.
    this.socket.reply(message, to, () => {});
  }

  #input(bytes: Buffer): void {
    const message = parseDhcp(bytes);
    const isOurs = message?.id === this.#id && isMacAt(message.mac, 0, this.via.mac);
    if (!isOurs || !this.#take(message)) this.via.host.drop(null, message === null ? 'dhcpMalformed' : 'dhcpIgnored');
  }

  /** Returns whether the message was of use. */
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
      // Not at once: a server that offers and then refuses would keep both busy.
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

  /** Returns false if the interface has no room for the address. One that the user gave it stays the user's. */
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
