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

export interface StackCounters extends IpCounts {
  /** The present sizes of tables. */
  neighbours: number;
  reassemblies: number;
  udpSockets: number;
  tcp: TcpCounters;
  drops: Record<string, number>;
}

/**
 * A TCP/IP host on one or more interfaces. `createStack` makes one. It closes when its last interface goes away. It
 * emits `configuration` when DHCP or a router has changed its addresses, routes or name servers.
 */
export class Stack extends EventEmitter<{ close: []; configuration: [] }> {
  readonly #ip: IpHost;
  readonly #udp: UdpLayer;
  readonly #tcp: TcpLayer;
  readonly #dadWait: number;
  readonly #resolver: Resolver;
  readonly #dns: Partial<NameServers> | null;
  /** What `configuration` was last emitted for. */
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

  /** Attaches to a further interface, and resolves when its addresses are usable. On failure nothing is left of it. */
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

  /** Lets go of an interface, which stays open. Sockets that depend on it fail with ENODEV. */
  removeInterface(netif: IONetworkInterface | string): void {
    const removed = interfaceNamed(this.#open(), typeof netif === 'string' ? netif : netif.name);
    this.#ip.removeInterface(removed, networkError('ENODEV', `${removed.link.name} was removed from the stack`));
  }

  /** All but the loopback. */
  interfaces(): StackInterface[] {
    return this.#ip.interfaces.map(({ link: { name, mtu, active }, mac, isEthernet }) => ({
      name,
      mac: isEthernet ? formatMac(mac) : null,
      mtu,
      active,
    }));
  }

  /** What DHCP has granted. */
  leases(): StackLease[] {
    return this.#automatic().flatMap(({ via, dhcp }) => {
      if (!dhcp?.lease) return [];
      const { address, prefixLength, server, endsAt } = dhcp.lease;
      const remaining = endsAt - this.#ip.clock.now();
      return { interface: via.link.name, address: `${address}`, prefixLength, server: `${server}`, remaining };
    });
  }

  /** Those that were given as `dns`, or else those from DHCP and routers. */
  nameServers(): NameServers {
    const sources = this.#automatic().flatMap(({ dhcp, slaac }) => [dhcp?.lease, slaac]);
    const all = (key: keyof NameServers) => [
      ...new Set(this.#dns?.[key] ?? sources.flatMap((from) => from?.[key] ?? [])),
    ];
    return { servers: all('servers'), search: all('search') };
  }

  /** Asks the stack's name servers. Rejects with ENOTFOUND if the name has no address, and EAI_AGAIN if they fail. */
  async lookup(hostname: string, options: { family?: 0 | 4 | 6 } = {}): Promise<LookupAddress[]> {
    this.#open();
    checkType('hostname', hostname, 'string');
    checkOptionValues('lookup()', options, { family: oneOf(0, 4, 6) });
    return this.#resolver.lookup(hostname, options.family ?? 0);
  }

  /** Resolves when the address is usable; rejects with EADDRINUSE if another node has the IPv6 address. */
  async addAddress(cidr: string, interfaceName?: string): Promise<void> {
    await addAddress(interfaceNamed(this.#open(), interfaceName), parseOwnAddress(cidr), this.#dadWait);
  }

  /** Takes an address, with or without its prefix length. Sockets that use it fail with EADDRNOTAVAIL. */
  removeAddress(address: string): void {
    const ip = this.#open();
    const parsed = parseZoned(ip, String(address).replace(/\/\d+$/, ''));
    if (parsed === null) throw invalidValue(`"${address}" is not an IP address`);
    const owner = ip.interfaceAt(parsed.zone) ?? ip.interfaces.find((via) => via.find(parsed.address) !== null);
    const entry = owner?.find(parsed.address);
    if (!owner || !entry) throw networkError('EADDRNOTAVAIL', `The stack does not have the address ${address}`);
    owner.removeAddress(entry, networkError('EADDRNOTAVAIL', `The address ${entry.address} was removed`));
  }

  /** The usable addresses of every interface but the loopback. */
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

  addRoute(route: RouteOptions): void {
    warnOfUnknownOptions('A route', route, ROUTE_OPTIONS);
    addRoute(this.#open(), route);
  }

  /** Removes the added routes that match every field given. A subnet's own route goes with its address. */
  removeRoute(route: RouteOptions): void {
    warnOfUnknownOptions('A route', route, ROUTE_OPTIONS);
    removeRoute(this.#open(), route);
  }

  /** The most specific first. */
  routes(): StackRoute[] {
    return this.#ip.routes.routes.map(({ address, prefixLength, gateway, via, metric }) => ({
      destination: `${address}/${prefixLength}`,
      gateway: gateway?.toString() ?? null,
      interface: via.link.name,
      metric,
    }));
  }

  /** What ARP and neighbour discovery know. */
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

  /** Sends one echo request to an IP address. Rejects with ETIMEDOUT, EHOSTUNREACH, ENETUNREACH or the like. */
  async ping(target: string, options: PingOptions = {}): Promise<PingReply> {
    warnOfUnknownOptions('A ping', options, PING_OPTIONS);
    return this.#open().pinger.ping(target, options);
  }

  /** As `dgram.createSocket`. */
  createSocket(options: UdpSocketType | UdpSocketOptions, listener?: UdpMessageListener): UdpSocket {
    this.#open();
    const given = typeof options === 'string' ? { type: options } : options;
    const socket = new UdpSocket(this.#udp, given, this.#resolver.socketLookup as UdpSocketOptions['lookup']);
    return listener === undefined ? socket : socket.on('message', listener);
  }

  /** A raw socket for ICMP or ICMPv6. */
  createIcmpSocket(options: IcmpSocketOptions, listener?: IcmpMessageListener): IcmpSocket {
    const socket = new IcmpSocket(this.#open(), options);
    return listener === undefined ? socket : socket.on('message', listener);
  }

  /** As `net.connect`. */
  connect(options: TcpConnectOptions, listener?: () => void): TcpSocket;
  connect(port: number | string, host?: string, listener?: () => void): TcpSocket;
  connect(port: number | string, listener: () => void): TcpSocket;
  connect(...args: unknown[]): TcpSocket {
    this.#open();
    return this.#tcp.connect(...args);
  }

  /** As `new net.Socket`: a socket whose `connect` is called later. */
  createTcpSocket(options: TcpSocketOptions & { signal?: AbortSignal } = {}): TcpSocket {
    this.#open();
    return this.#tcp.createSocket(options);
  }

  /** As `net.createServer`. */
  createServer(listener?: (socket: TcpSocket) => void): TcpServer;
  createServer(options: TcpServerOptions, listener?: (socket: TcpSocket) => void): TcpServer;
  createServer(first?: TcpServerOptions | ConnectionListener, second?: ConnectionListener): TcpServer {
    this.#open();
    return this.#tcp.createServer(first, second);
  }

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

  /** Closes every socket, and lets go of the interfaces, which stay open. Pings in flight fail with ECANCELED. */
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

/** Runs a host on `netif`, and resolves when its addresses are usable. */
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
