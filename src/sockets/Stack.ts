import type { LookupAddress } from 'node:dns';
import { EventEmitter } from 'node:events';
import { checkSignal, checkType, wholeNumber } from '../base/checks.js';
import { systemClock } from '../base/clock.js';
import { invalidType, invalidValue, networkError } from '../base/errors.js';
import { silentLogger } from '../base/logger.js';
import { checkOptionValues, listOf, type OptionNames, oneOf, warnOfUnknownOptions } from '../base/options.js';
import type { IONetworkInterface } from '../network/IONetworkInterface.js';
import {
  addAddress,
  addRoute,
  configure,
  interfaceNamed,
  parseOwnAddress,
  removeRoute,
} from '../stack/configuration.js';
import type { IpCounts } from '../stack/ip/IpCounters.js';
import { IpHost } from '../stack/ip/IpHost.js';
import { parseZoned } from '../stack/ip/zones.js';
import type { TcpCounters } from '../stack/tcp/counters.js';
import type {
  PingOptions,
  PingReply,
  RouteOptions,
  StackAddress,
  StackInterface,
  StackInterfaceOptions,
  StackLease,
  StackNeighbour,
  StackOptions,
  StackRoute,
} from '../stack/types.js';
import { UdpLayer } from '../stack/udp/UdpLayer.js';
import { DNS_PORT } from '../wire/dns.js';
import { parseEndpoint } from '../wire/endpoint.js';
import { formatMac } from '../wire/ethernet.js';
import { parseName } from '../wire/names.js';
import { Autoconfiguration, checkAutoconfiguration } from './autoconf/Autoconfiguration.js';
import { Most } from './autoconf/lease.js';
import type { NameServers } from './dns/NameServers.js';
import { Resolver } from './dns/Resolver.js';
import { type IcmpMessageListener, IcmpSocket, type IcmpSocketOptions } from './IcmpSocket.js';
import { IP, TCP, UDP } from './internals.js';
import type { TcpConnectOptions, TcpServerOptions, TcpSocketOptions } from './tcp/options.js';
import { type ConnectionListener, TcpLayer } from './tcp/TcpLayer.js';
import type { TcpServer } from './tcp/TcpServer.js';
import type { TcpSocket } from './tcp/TcpSocket.js';
import type { UdpMessageListener, UdpSocketOptions, UdpSocketType } from './udp/types.js';
import { UdpSocket } from './udp/UdpSocket.js';

const INTERFACE_OPTIONS: OptionNames<StackInterfaceOptions> = {
  addresses: true,
  gateway: true,
  linkLocal: true,
  dhcp: true,
  slaac: true,
  signal: true,
};
const STACK_OPTIONS: OptionNames<StackOptions> = {
  ...INTERFACE_OPTIONS,
  dadWait: true,
  dns: true,
  clock: true,
  logger: true,
};
const ROUTE_OPTIONS: OptionNames<RouteOptions> = { destination: true, gateway: true, interface: true, metric: true };
const PING_OPTIONS: OptionNames<PingOptions> = { size: true, timeout: true, ttl: true, signal: true };
const DNS_CHECKS = {
  servers: listOf((server) => parseEndpoint(server, DNS_PORT), Most.NameServers),
  search: listOf(parseName, Most.Domains),
};

/** A snapshot of a stack's counters, as `stack.counters()` returns it. */
export interface StackCounters extends IpCounts {
  /**
   * The current number of entries in the neighbour caches. Each interface holds at most 1,024 resolved and 256
   * unresolved neighbours, and evicts the oldest.
   */
  neighbours: number;
  /**
   * The current number of datagrams that are waiting for more fragments. The stack holds at most 256 such datagrams and
   * 4 MiB, and evicts the oldest. A datagram may have 2,048 fragments, and is discarded after 30 s in IPv4 or 60 s in
   * IPv6, or as soon as two of its fragments overlap without being exact duplicates.
   */
  reassemblies: number;
  /** The current number of open UDP sockets. */
  udpSockets: number;
  /** The counters of TCP. */
  tcp: TcpCounters;
  /**
   * The number of drops for each reason that has occurred, such as `udpNoSocket`. The manual's page docs/errors.md
   * gives the cause of each reason.
   */
  drops: Record<string, number>;
}

/**
 * A TCP/IP host on one or more interfaces, with socket APIs that follow Node's. `createStack` creates one.
 *
 * The stack emits `configuration` when DHCP or a router advertisement has changed its addresses, routes or name
 * servers, and `close` when it has closed. It closes by itself when its last interface is closed or deleted; sockets
 * and pings then fail with the device's error, or with `ENODEV`.
 *
 * Changes of an interface's MTU take effect at once. When a link comes back up or its MAC address changes, the stack
 * announces its addresses and multicast groups again, and verifies each neighbour when it next sends to it.
 */
export class Stack extends EventEmitter<{ close: []; configuration: [] }> {
  readonly #ip: IpHost;
  readonly #udp: UdpLayer;
  readonly #tcp: TcpLayer;
  readonly #dadWait: number;
  readonly #resolver: Resolver;
  readonly #dns: Partial<NameServers> | null;
  /** The addresses, routes and name servers as JSON, as they were when `configuration` was last emitted. */
  #announced = '';
  #closing: Promise<void> | null = null;

  /** @internal */
  constructor({ clock = systemClock, logger = silentLogger, dadWait = 100, dns }: StackOptions) {
    super();
    this.#dadWait = wholeNumber('dadWait', dadWait, 0, 60_000);
    if (dns !== undefined) checkOptionValues('dns', dns, DNS_CHECKS);
    this.#dns = dns === undefined ? null : { servers: dns.servers?.slice(), search: dns.search?.map(parseName) };
    this.#ip = new IpHost(clock, logger, () => void this.close());
    this.#udp = new UdpLayer(this.#ip);
    this.#resolver = new Resolver({
      clock,
      createSocket: (type) => this.createSocket(type),
      connect: (port, address) => this.connect(port, address),
      nameServers: () => (this.#dns !== null || this.#automatic().length > 0 ? this.nameServers() : null),
      canReach: (address) => this.#ip.openPath(address, null, 0) !== null,
    });
    this.#tcp = new TcpLayer(this.#ip, {}, this.#resolver.socketLookup);
  }

  /** @internal */
  get [IP](): IpHost {
    return this.#ip;
  }

  /** @internal */
  get [TCP](): TcpLayer {
    return this.#tcp;
  }

  /** @internal */
  get [UDP](): UdpLayer {
    return this.#udp;
  }

  /**
   * Attaches the stack to another interface, and resolves when the interface's addresses are usable. If the call fails,
   * the stack is detached from that interface again. It rejects with the same errors as `createStack`, and with
   * `EEXIST` if the stack already has one of the addresses or an interface of the same name.
   */
  async addInterface(netif: IONetworkInterface, options: StackInterfaceOptions = {}): Promise<void> {
    const ip = this.#open();
    warnOfUnknownOptions("A stack's interface", options, INTERFACE_OPTIONS);
    if (typeof netif?.attachClient !== 'function') {
      throw invalidType('A stack needs a network interface, such as card.interface');
    }
    checkAutoconfiguration(options);
    checkSignal(options.signal);
    const added = ip.addInterface((client) => netif.attachClient(client, 'Stack'));
    try {
      await configure(added, options, this.#dadWait);
      if (options.dhcp || options.slaac) {
        const via = interfaceNamed(this.#open(), added.link.name);
        await new Autoconfiguration(via, this.#reconfigured).start(this.#udp, options, this.#dadWait);
      }
    } catch (error) {
      ip.removeInterface(added, error as Error);
      throw error;
    }
    ip.logger.debug({ interface: added.link.name, addresses: options.addresses }, 'The stack is attached');
  }

  /** Detaches the stack from an interface, which stays open. Sockets that depend on it fail with `ENODEV`. */
  removeInterface(netif: IONetworkInterface | string): void {
    const removed = interfaceNamed(this.#open(), typeof netif === 'string' ? netif : netif.name);
    this.#ip.removeInterface(removed, networkError('ENODEV', `${removed.link.name} was removed from the stack`));
  }

  /** Lists the attached interfaces. The stack's internal loopback is not included. */
  interfaces(): StackInterface[] {
    return this.#ip.interfaces.map(({ link: { name, mtu, active }, mac, isEthernet }) => ({
      name,
      mac: isEthernet ? formatMac(mac) : null,
      mtu,
      active,
    }));
  }

  /** Lists the DHCP leases that the stack holds. */
  leases(): StackLease[] {
    return this.#automatic().flatMap(({ via, dhcp }) => {
      if (!dhcp?.lease) return [];
      const { address, prefixLength, server, endsAt } = dhcp.lease;
      const remaining = endsAt - this.#ip.clock.now();
      return { interface: via.link.name, address: `${address}`, prefixLength, server: `${server}`, remaining };
    });
  }

  /** Returns the name servers and search domains: those of the `dns` option, or else those from DHCP and routers. */
  nameServers(): NameServers {
    const sources = this.#automatic().flatMap(({ dhcp, slaac }) => [dhcp?.lease, slaac]);
    const all = (key: keyof NameServers) => [
      ...new Set(this.#dns?.[key] ?? sources.flatMap((from) => from?.[key] ?? [])),
    ];
    return { servers: all('servers'), search: all('search') };
  }

  /**
   * Resolves a host name by querying the stack's name servers through the stack. `family` restricts the result to IPv4
   * or IPv6. Addresses that have a route come first, and otherwise IPv4 comes before IPv6.
   *
   * Each server has one second to answer before the next is asked, and a query fails after four seconds. Nothing is
   * cached. The call rejects with `ENOTFOUND` if the name has no address, and with `EAI_AGAIN` if the stack has no name
   * server or the servers fail.
   */
  async lookup(hostname: string, options: { family?: 0 | 4 | 6 } = {}): Promise<LookupAddress[]> {
    this.#open();
    checkType('hostname', hostname, 'string');
    checkOptionValues('lookup()', options, { family: oneOf(0, 4, 6) });
    return this.#resolver.lookup(hostname, options.family ?? 0);
  }

  /**
   * Adds an address such as `10.77.0.3/24` with a route to its subnet, and resolves when the address is usable.
   * `interfaceName` may be omitted if the stack has only one interface.
   *
   * The call rejects with `EADDRINUSE` if another node has the IPv6 address, `EEXIST` if the stack already has the
   * address, `ENOBUFS` if the interface has 256 addresses, and `EINVAL` for IPv6 on an MTU below 1280 bytes.
   */
  async addAddress(cidr: string, interfaceName?: string): Promise<void> {
    await addAddress(interfaceNamed(this.#open(), interfaceName), parseOwnAddress(cidr), this.#dadWait);
  }

  /**
   * Removes an address, given with or without its prefix length, and the route to its subnet. Sockets that use the
   * address fail with `EADDRNOTAVAIL`. The call throws that code too if the stack does not have the address.
   */
  removeAddress(address: string): void {
    const ip = this.#open();
    const parsed = parseZoned(ip, String(address).replace(/\/\d+$/, ''));
    if (parsed === null) throw invalidValue(`"${address}" is not an IP address`);
    const owner = ip.interfaceAt(parsed.zone) ?? ip.interfaces.find((via) => via.find(parsed.address) !== null);
    const entry = owner?.find(parsed.address);
    if (!owner || !entry) throw networkError('EADDRNOTAVAIL', `The stack does not have the address ${address}`);
    owner.removeAddress(entry, networkError('EADDRNOTAVAIL', `The address ${entry.address} was removed`));
  }

  /** Lists the usable addresses of the attached interfaces. */
  addresses(): StackAddress[] {
    return this.#ip.interfaces.flatMap(({ addresses, link }) =>
      addresses
        .filter(({ tentative }) => !tentative)
        .map(({ address, prefixLength }) => ({
          address: address.toString(),
          prefixLength,
          family: `IPv${address.family}` as const,
          interface: link.name,
        })),
    );
  }

  /**
   * Adds a route. It throws `EEXIST` if the interface has an added route with the same destination and metric,
   * `ENETUNREACH` if the gateway is in none of the stack's subnets, and `ENOBUFS` if the stack has 4,096 routes.
   *
   * A packet takes the route with the longest matching prefix. Among equally long prefixes, the stack prefers a link
   * that is up, then the interface that the connection arrived on or that owns the source address, and then the lowest
   * metric.
   *
   * Unless the socket is bound to an address, the stack then chooses the source address. In order of importance, it
   * prefers an address that has the destination's scope, is not deprecated, is on the outgoing interface, is in the
   * next hop's subnet, and has the longest prefix in common with the destination.
   */
  addRoute(route: RouteOptions): void {
    warnOfUnknownOptions('A route', route, ROUTE_OPTIONS);
    addRoute(this.#open(), route);
  }

  /**
   * Removes the routes from `addRoute` or the `gateway` option that match every field given, and throws `ESRCH` if
   * there are none. Sockets that are left without a route fail with `ENETUNREACH`. To remove the route to an address's
   * own subnet, remove the address.
   */
  removeRoute(route: RouteOptions): void {
    warnOfUnknownOptions('A route', route, ROUTE_OPTIONS);
    removeRoute(this.#open(), route);
  }

  /** Lists the routes, with the longest prefix first. */
  routes(): StackRoute[] {
    return this.#ip.routes.routes.map(({ address, prefixLength, gateway, via, metric }) => ({
      destination: `${address}/${prefixLength}`,
      gateway: gateway?.toString() ?? null,
      interface: via.link.name,
      metric,
    }));
  }

  /** Lists the neighbour caches, which ARP and IPv6 neighbour discovery fill. */
  neighbours(): StackNeighbour[] {
    return this.#ip.interfaces.flatMap(({ neighbours, link }) =>
      neighbours.list().map(({ address, mac, stateName }) => ({
        address: address.toString(),
        mac: stateName === 'incomplete' ? null : formatMac(mac),
        state: stateName,
        interface: link.name,
      })),
    );
  }

  /**
   * Sends one ICMP echo request to an IP address, and resolves with the reply. Up to 32,768 pings may be in flight, and
   * they wait while the link is full. A ping to a multicast or broadcast address resolves with the first reply from
   * another host. The call rejects with these codes:
   *
   * - `ETIMEDOUT`: no reply with the same payload arrived in time.
   * - `EHOSTUNREACH`: the next hop did not answer within 3 s, a router could not reach the host, or the TTL expired.
   * - `ENETUNREACH`: the stack has no route or no source address, or a router has no route.
   * - `EMSGSIZE`: a router needs smaller packets. The next ping is sent in fragments.
   * - `EACCES`, `ECONNREFUSED` or `EPROTO`: another kind of ICMP error arrived.
   * - `ENOBUFS`: the mbuf pool is empty, or too many pings are in flight.
   * - `ABORT_ERR`: the signal was aborted.
   * - `ECANCELED`: the stack was closed.
   */
  async ping(target: string, options: PingOptions = {}): Promise<PingReply> {
    warnOfUnknownOptions('A ping', options, PING_OPTIONS);
    return this.#open().pinger.ping(target, options);
  }

  /** Creates a UDP socket on the stack, like `dgram.createSocket`. `listener` is added for the `message` event. */
  createSocket(options: UdpSocketType | UdpSocketOptions, listener?: UdpMessageListener): UdpSocket {
    this.#open();
    const given = typeof options === 'string' ? { type: options } : options;
    const socket = new UdpSocket(this.#udp, given, this.#resolver.socketLookup as UdpSocketOptions['lookup']);
    return listener === undefined ? socket : socket.on('message', listener);
  }

  /** Creates a raw ICMP or ICMPv6 socket on the stack. `listener` is added for the `message` event. */
  createIcmpSocket(options: IcmpSocketOptions, listener?: IcmpMessageListener): IcmpSocket {
    const socket = new IcmpSocket(this.#open(), options);
    return listener === undefined ? socket : socket.on('message', listener);
  }

  /** Opens a TCP connection from the stack, like `net.connect`. `listener` is added for the `connect` event. */
  connect(options: TcpConnectOptions, listener?: () => void): TcpSocket;
  connect(port: number | string, host?: string, listener?: () => void): TcpSocket;
  connect(port: number | string, listener: () => void): TcpSocket;
  connect(...args: unknown[]): TcpSocket {
    this.#open();
    return this.#tcp.connect(...args);
  }

  /** Creates an unconnected TCP socket on the stack, like `new net.Socket`. Call its `connect` method later. */
  createTcpSocket(options: TcpSocketOptions & { signal?: AbortSignal } = {}): TcpSocket {
    this.#open();
    return this.#tcp.createSocket(options);
  }

  /** Creates a TCP server on the stack, like `net.createServer`. `listener` is added for the `connection` event. */
  createServer(listener?: (socket: TcpSocket) => void): TcpServer;
  createServer(options: TcpServerOptions, listener?: (socket: TcpSocket) => void): TcpServer;
  createServer(first?: TcpServerOptions | ConnectionListener, second?: ConnectionListener): TcpServer {
    this.#open();
    return this.#tcp.createServer(first, second);
  }

  /** Returns a snapshot of the stack's packet counts, table sizes and drops. */
  counters(): StackCounters {
    const { counts, drops, interfaces, reassembler } = this.#ip;
    return {
      ...counts,
      neighbours: interfaces.reduce((sum, via) => sum + via.neighbours.size, 0),
      reassemblies: reassembler.size,
      udpSockets: this.#udp.size,
      tcp: this.#tcp.counters(),
      drops: { ...drops },
    };
  }

  /**
   * Closes every socket and detaches the stack from its interfaces, which stay open. Pings in flight fail with
   * `ECANCELED`. Later calls that open a socket, send a packet or change the configuration fail with `ENETDOWN`.
   * Calling `close` again returns the same promise.
   */
  close(): Promise<void> {
    if (this.#closing !== null) return this.#closing;
    this.#closing = new Promise((resolve) => process.nextTick(resolve)).then(() => void this.emit('close'));
    const cause = networkError('ECANCELED', 'The stack was closed');
    for (const automatic of this.#automatic()) automatic.close(cause);
    this.#resolver.close();
    this.#udp.close();
    this.#tcp.close();
    this.#ip.close(cause);
    return this.#closing;
  }

  /** Calls `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #automatic(): Autoconfiguration[] {
    return this.#ip.interfaces.flatMap(({ watcher }) => (watcher instanceof Autoconfiguration ? watcher : []));
  }

  readonly #reconfigured = (): void => {
    process.nextTick(() => {
      const state = JSON.stringify([this.addresses(), this.routes(), this.nameServers()]);
      if (state === this.#announced || this.#closing !== null) return;
      this.#announced = state;
      this.emit('configuration');
    });
  };

  #open(): IpHost {
    if (this.#closing !== null) throw networkError('ENETDOWN', 'The stack is closed');
    return this.#ip;
  }
}

/**
 * Runs a TCP/IP host on `netif`, such as `card.interface`, and resolves when its addresses are usable. The caller still
 * owns the interface. If the call fails, nothing stays attached to the interface.
 *
 * It rejects with `EADDRINUSE` if another node has one of the IPv6 addresses, `ENETUNREACH` if the gateway is in none
 * of the subnets, and `ETIMEDOUT` if DHCP or SLAAC gives no address in time.
 */
export async function createStack(netif: IONetworkInterface, options: StackOptions = {}): Promise<Stack> {
  warnOfUnknownOptions('A stack', options, STACK_OPTIONS);
  const { addresses, gateway, linkLocal, dhcp, slaac, signal } = options;
  const stack = new Stack(options);
  try {
    await stack.addInterface(netif, { addresses, gateway, linkLocal, dhcp, slaac, signal });
  } catch (error) {
    await stack.close();
    throw error;
  }
  return stack;
}
