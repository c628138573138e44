import { once } from 'node:events';
import { type Clock, systemClock } from '../../base/clock.js';
import { type Counts, count } from '../../base/counts.js';
import { invalidValue, networkError } from '../../base/errors.js';
import { between, type Check, checkOptionValues, listOf } from '../../base/options.js';
import type { Stack, UdpSocket } from '../../sockets/public.js';
import { addressAfter, isSubnetBroadcast, networkOf, UNSPECIFIED } from '../../wire/addresses.js';
import {
  addressesIn,
  buildDhcp,
  type DhcpMessage,
  DhcpOption,
  DhcpPort,
  DhcpType,
  encodeAddresses,
  encodeNumber,
  numberIn,
  parseDhcp,
  roomForOption,
} from '../../wire/dhcp.js';
import { formatMac } from '../../wire/ethernet.js';
import { type Cidr, IpAddress } from '../../wire/IpAddress.js';
import { encodeNames, parseName } from '../../wire/names.js';
import { ON_GRANT, START } from '../internals.js';
import { addressOfFamily, findInterface, type LinkServiceOptions, linkServiceChecks } from '../link.js';
import { LeaseTable } from './LeaseTable.js';

/** The options of `startDhcpServer`. */
export interface DhcpServerOptions extends LinkServiceOptions {
  /**
   * The first and last address to lease, which must lie in one of the interface's subnets. Only the first 4,096
   * addresses of the range are used. The server never leases the subnet's network or broadcast address, or the address
   * of the interface, the router or a name server.
   * @defaultValue The whole of the interface's first IPv4 subnet.
   */
  range?: readonly [string, string];
  /**
   * The address of the default router to give to clients.
   * @defaultValue Clients get no default route.
   */
  router?: string;
  /**
   * The duration of a lease in milliseconds, at least 1,000.
   * @defaultValue 86,400,000 (one day)
   */
  leaseTime?: number;
}

/** A lease that a DHCP server has granted, as its `leases()` method lists it. */
export interface DhcpLease {
  /** The leased IPv4 address. */
  address: string;
  /** The client's MAC address. */
  mac: string;
  /** The number of milliseconds until the lease expires unless the client renews it. */
  remaining: number;
}

/** A snapshot of a DHCP server's counters. */
export interface DhcpServerCounters {
  /** The number of DHCPOFFER messages sent. */
  offers: number;
  /** The number of DHCPACK messages and BOOTP replies sent. */
  acks: number;
  /** The number of DHCPNAK messages sent. */
  naks: number;
  /**
   * The number of drops for each reason that has occurred:
   *
   * - `malformed`: a message could not be parsed.
   * - `relayed`: a message came through a relay agent.
   * - `otherServer`: a message named another server, or asked for an address that another server may have leased.
   * - `noAddress`: the range had no free address.
   * - `noLease`: a client declined or released an address that it did not hold.
   * - `notRequest`: a message had a type that clients do not send.
   * - `sendFailed`: a reply could not be sent.
   */
  drops: Record<string, number>;
}

const CHECKS: Record<keyof DhcpServerOptions, Check> = {
  ...linkServiceChecks(4),
  range: listOf(addressOfFamily(4), 2),
  router: addressOfFamily(4),
  leaseTime: between(1000, 2 ** 41),
};

/** The number of milliseconds for which an address is reserved after an offer, and after a client has declined it. */
const OFFER_TIME = 60_000;
const DECLINE_TIME = 600_000;
/** The lease time that DHCP treats as infinite, in milliseconds. */
const FOR_EVER = 0xffffffff * 1000;
/** The size in bytes of the IP packet that every client must accept. */
const LEAST_PACKET = 576;
const IP_AND_UDP_HEADERS = 28;

/**
 * A DHCP server for one link (RFC 2131, 4.3), which `startDhcpServer` creates. It identifies a client by its MAC
 * address, and gives a returning client the same address if that is still free. Leases are kept in memory. A plain
 * BOOTP client gets an address that never expires. Relay agents are not supported.
 *
 * The server can share a link with another server whose range is different, because it ignores broadcast requests for
 * addresses of the subnet that lie outside its own range.
 */
export class DhcpServer {
  /** @internal Called for each lease that is granted or renewed. */
  [ON_GRANT]: ((address: IpAddress, mac: string) => void) | null = null;
  readonly #stack: Stack;
  readonly #socket: UdpSocket;
  readonly #table: LeaseTable;
  readonly #clock: Clock;
  readonly #interface: string;
  readonly #own: Cidr;
  readonly #settings: [DhcpOption, Uint8Array][];
  readonly #search: string[];
  readonly #leaseTime: number;
  readonly #counts = { offers: 0, acks: 0, naks: 0 };
  readonly #drops: Counts = {};

  private constructor(stack: Stack, options: DhcpServerOptions) {
    const { range, router, dns = [], search = [], leaseTime = 86_400_000, clock = systemClock } = options;
    const { name } = findInterface(stack, options.interface);
    const owned = stack
      .addresses()
      .filter((entry) => entry.interface === name && entry.family === 'IPv4')
      .map(({ address, prefixLength }) => ({ address: IpAddress.parse(address), prefixLength }));
    const ends = range?.map(IpAddress.parse) ?? [];
    const own = owned.find(({ address, prefixLength }) => ends.every((end) => end.sharesPrefix(address, prefixLength)));
    if (own === undefined) {
      throw networkError(
        'EADDRNOTAVAIL',
        `${name} has no IPv4 address${range ? ` in the subnet of ${range.join(' to ')}` : ''}`,
      );
    }
    const hosts = 2 ** (32 - own.prefixLength);
    const network = networkOf(own);
    const [first = network, last = addressAfter(network, hosts - 1)] = ends;
    if ((range !== undefined && ends.length < 2) || first.w0 >>> 0 > last.w0 >>> 0)
      throw invalidValue('range must be a first and a last address');
    const [routers, servers] = [router === undefined ? [] : [router], dns].map((list) => list.map(IpAddress.parse));
    const edges = isSubnetBroadcast(last, own) ? [network, last] : [network];
    this.#stack = stack;
    this.#clock = clock;
    this.#interface = name;
    this.#own = own;
    this.#leaseTime = leaseTime;
    this.#search = search.map(parseName);
    this.#table = new LeaseTable(
      first,
      last,
      [...edges, ...routers, ...servers, ...owned.map(({ address }) => address)],
      clock,
    );
    this.#settings = [
      [DhcpOption.SubnetMask, encodeNumber(2 ** 32 - hosts, 4)],
      [DhcpOption.Routers, encodeAddresses(routers)],
      [DhcpOption.NameServers, encodeAddresses(servers)],
    ];
    this.#socket = stack.createSocket('udp4', (bytes, { localAddress }) =>
      this.#input(bytes, localAddress === `${own.address}`),
    );
  }

  /** @internal */
  static async [START](stack: Stack, options: DhcpServerOptions): Promise<DhcpServer> {
    checkOptionValues('A DHCP server', options, CHECKS);
    const server = new DhcpServer(stack, options);
    try {
      await once(
        server.#socket.bind({ port: DhcpPort.Server, interface: server.#interface, localInfo: true }),
        'listening',
      );
    } catch (error) {
      await server.close();
      throw error;
    }
    server.#socket.setBroadcast(true);
    return server;
  }

  /** Lists the leases that have been granted and have not expired. */
  leases(): DhcpLease[] {
    const now = this.#clock.now();
    return this.#table
      .granted()
      .map(({ address, mac, endsAt }) => ({ address: `${address}`, mac: `${mac}`, remaining: endsAt - now }));
  }

  /**
   * Forgets every lease. A client keeps its address when it next renews, unless another client has taken it by then.
   */
  clear(): void {
    this.#table.clear();
  }

  /** Returns a snapshot of the server's counters. */
  counters(): DhcpServerCounters {
    return { ...this.#counts, drops: { ...this.#drops } };
  }

  /** Stops the server and closes its socket. The stack stays open. */
  close(): Promise<void> {
    return this.#socket[Symbol.asyncDispose]();
  }

  /** Calls `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #input(bytes: Buffer, isUnicast: boolean): void {
    const request = parseDhcp(bytes);
    const reason = request === null ? 'malformed' : this.#serve(request, isUnicast);
    if (reason !== null) count(this.#drops, reason);
  }

  /** Handles one request. Returns the drop reason if the request is ignored, and otherwise null. */
  #serve(request: DhcpMessage, isUnicast: boolean): string | null {
    const table = this.#table;
    const mac = formatMac(request.mac);
    const known = table.find(mac);
    const [wish] = addressesIn(request, DhcpOption.RequestedAddress);
    const [server = this.#own.address] = addressesIn(request, DhcpOption.Server);
    if (!request.relay.isUnspecified) return 'relayed';
    if (!server.equals(this.#own.address)) return 'otherServer';
    switch (request.type) {
      case DhcpType.Discover: {
        const address = table.choose(mac, wish);
        if (address === null) return 'noAddress';
        if ((known?.endsAt ?? 0) < this.#clock.now() + OFFER_TIME) table.claim(mac, address, false, OFFER_TIME);
        return this.#reply(request, DhcpType.Offer, address);
      }
      case DhcpType.Request: {
        const address = wish ?? request.client;
        // Another server on this link may have leased the address, and only that server may refuse it
        // (RFC 2131, 4.3.2).
        const isAskingUs = isUnicast || request.options.has(DhcpOption.Server) || known?.granted;
        const isOnLink = address.sharesPrefix(this.#own.address, this.#own.prefixLength);
        if (!isAskingUs && isOnLink && !table.isInPool(address)) return 'otherServer';
        if (!table.mayHave(mac, address)) return this.#reply(request, DhcpType.Nak, UNSPECIFIED[4]);
        table.claim(mac, address, true, this.#leaseTime);
        this[ON_GRANT]?.(address, mac);
        return this.#reply(request, DhcpType.Ack, address);
      }
      case DhcpType.BootRequest: {
        const address = table.choose(mac, request.client);
        if (address === null) return 'noAddress';
        // A BOOTP client never renews (RFC 1534, 2).
        table.claim(mac, address, true, FOR_EVER);
        this[ON_GRANT]?.(address, mac);
        return this.#reply(request, DhcpType.BootReply, address);
      }
      case DhcpType.Decline:
        if (wish === undefined || !known?.address.equals(wish)) return 'noLease';
        table.claim(null, wish, false, DECLINE_TIME);
        return null;
      case DhcpType.Release:
        if (!known?.address.equals(request.client)) return 'noLease';
        table.claim(mac, known.address, false, 0);
        return null;
      case DhcpType.Inform:
        return this.#reply(request, DhcpType.Ack, UNSPECIFIED[4]);
      default:
        return 'notRequest';
    }
  }

  /**
   * Sends a reply. A client without an address cannot answer ARP, so its reply is broadcast whether or not it set the
   * broadcast flag.
   */
  #reply(request: DhcpMessage, type: DhcpType, offered: IpAddress): null {
    const { address: own, prefixLength } = this.#own;
    const options = new Map<number, Uint8Array>([[DhcpOption.Server, own.toBytes()]]);
    const id = request.options.get(DhcpOption.ClientId);
    // A reply echoes the client identifier (RFC 6842).
    if (id !== undefined && id.length <= 255) options.set(DhcpOption.ClientId, id);
    if (!offered.isUnspecified) options.set(DhcpOption.LeaseTime, encodeNumber(this.#leaseTime / 1000, 4));
    if (type !== DhcpType.Nak) this.#addSettings(request, options);
    // BOOTP has room for only 60 bytes of options.
    const dhcpOnly = [DhcpOption.Server, DhcpOption.LeaseTime, DhcpOption.SearchList, DhcpOption.ClientId];
    if (type === DhcpType.BootReply) for (const code of dhcpOnly) options.delete(code);
    const client = type === DhcpType.Ack ? request.client : UNSPECIFIED[4];
    const address = client.sharesPrefix(own, prefixLength) ? `${client}` : '255.255.255.255';
    const to = { address, port: DhcpPort.Client, localAddress: `${own}`, localPort: DhcpPort.Server };
    this.#counts[type === DhcpType.Offer ? 'offers' : type === DhcpType.Nak ? 'naks' : 'acks']++;
    this.#socket.reply(buildDhcp({ ...request, type, client, offered, options }), to, (error) => {
      if (error) count(this.#drops, 'sendFailed');
    });
    return null;
  }

  #addSettings(request: DhcpMessage, options: DhcpMessage['options']): void {
    const { mtu } = findInterface(this.#stack, this.#interface);
    for (const [code, value] of this.#settings) options.set(code, value);
    options.set(DhcpOption.Mtu, encodeNumber(mtu, 2));
    const largest = Math.max(LEAST_PACKET, Math.min(mtu, numberIn(request, DhcpOption.LargestMessage, 2) ?? 0));
    // The option is kept to 255 bytes, because simple clients cannot concatenate the parts of a longer one.
    const room = Math.min(255, roomForOption(options, largest - IP_AND_UDP_HEADERS));
    options.set(DhcpOption.SearchList, encodeNames(this.#search, room));
  }
}

/**
 * Starts a DHCP server on one of the stack's links. It rejects with `EADDRNOTAVAIL` if the interface has no IPv4
 * address in the subnet of `range`, and with `EADDRINUSE` if UDP port 67 is taken.
 */
export function startDhcpServer(stack: Stack, options: DhcpServerOptions = {}): Promise<DhcpServer> {
  return DhcpServer[START](stack, options);
}
