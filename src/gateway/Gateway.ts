import { EventEmitter } from 'node:events';
import { type Clock, systemClock } from '../base/clock.js';
import { invalidType, isShortage, networkError } from '../base/errors.js';
import { silentLogger, warn } from '../base/logger.js';
import { checkOptionValues } from '../base/options.js';
import type { FaultSetting, ImpairmentOptions } from '../clients/impairment/options.js';
import { FAULTS } from '../clients/internals.js';
import { addonIfPresent } from '../linux/addon.js';
import type { IONetworkInterface } from '../network/public.js';
import { readResolvConf } from '../services/dns/resolv-conf.js';
import { ON_GRANT, SCREEN } from '../services/internals.js';
import {
  type DhcpLease,
  type DhcpServer,
  type DnsLookup,
  type DnsRelay,
  type DnsRelayOptions,
  type RouterAdvertiser,
  startDhcpServer,
  startDnsRelay,
  startRouterAdvertiser,
} from '../services/public.js';
import { IP } from '../sockets/internals.js';
import { createStack, type Stack } from '../sockets/public.js';
import { addressAfter } from '../wire/addresses.js';
import { PortTable } from './datagrams/PortTable.js';
import { startPingRelay, startUdpRelay } from './datagrams/start.js';
import { Drain } from './drain/Drain.js';
import type { GuestKernel } from './drain/uploads.js';
import { FlowControl } from './FlowControl.js';
import { FlowTable } from './FlowTable.js';
import type { Matching } from './faults/Classifier.js';
import { Faults } from './faults/Faults.js';
import { GuestDirectory } from './GuestDirectory.js';
import { GuestLink } from './GuestLink.js';
import type { HostNetwork } from './host/HostNetwork.js';
import { Ipv6Routes } from './host/ipv6-routes.js';
import { affordableFlows } from './host/machine.js';
import { NativeNetwork } from './host/native/NativeNetwork.js';
import { NodeNetwork } from './host/node/NodeNetwork.js';
import {
  FLOWS_MATCHING,
  GUEST_KERNEL,
  HOST_NETWORK,
  HOST_PORTS,
  HOSTS_FILE,
  SET_IPV6_ROUTE,
  START,
} from './internals.js';
import { Timeout } from './limits.js';
import { describeNetwork, type Network, networksOf } from './networks.js';
import { GATEWAY_CHECKS } from './options.js';
import { Publisher } from './Publisher.js';
import { adviceOn } from './policy/advice.js';
import { HostsFile } from './policy/HostsFile.js';
import { Judge } from './policy/Judge.js';
import { Names } from './policy/Names.js';
import { Rules } from './policy/Rules.js';
import { parseRule } from './policy/rule.js';
import { SearchList } from './policy/search.js';
import { freeDescriptors, type RelayParts } from './RelayParts.js';
import { TcpRelay } from './tcp/TcpRelay.js';
import type {
  Flow,
  FlowResult,
  FlowVerdict,
  GatewayCounters,
  GatewayNetwork,
  GatewayOptions,
  ImpairmentScope,
  PublishedPort,
  PublishOptions,
  Undelivered,
} from './types.js';

/** @internal */
export type InternalOptions = GatewayOptions & {
  [HOST_NETWORK]?: HostNetwork;
  [HOSTS_FILE]?: string;
  [HOST_PORTS]?: readonly number[];
  [GUEST_KERNEL]?: GuestKernel;
  [SET_IPV6_ROUTE]?: (present: boolean) => void;
};

/** The events of a {@link Gateway}, with the arguments of their listeners. */
export type GatewayEvents = {
  /** Emitted once for each flow, when the flow has been decided. */
  flow: [flow: Flow, verdict: FlowVerdict];
  /** Emitted once for each flow, when the flow has ended. A denied flow emits it too. */
  flowEnd: [flow: Flow, result: FlowResult];
  /** Emitted for each DNS query of a guest. The lookup has a `rule` if a rule decided it. */
  lookup: [lookup: DnsLookup];
  /** Emitted once the gateway has closed. */
  close: [];
};

/** The parts of a gateway that are created asynchronously, after its constructor has run. */
interface Parts {
  host: HostNetwork;
  stack: Stack;
  tcp: TcpRelay;
  dns: DnsRelay;
  dhcp: DhcpServer | null;
  advertiser: RouterAdvertiser | null;
  routes: Ipv6Routes | null;
  publisher: Publisher;
}

/**
 * Gives the guests on an interface a network, by relaying their TCP, UDP and ping traffic through ordinary sockets of
 * the host machine. {@link createGateway} creates a gateway.
 *
 * For UDP and ping the gateway is a NAT (RFC 4787 and RFC 5508). It passes on the TTL, DSCP, ECN and Don't Fragment
 * fields, and counts as one hop. ICMP errors reach the guest with their sender and their MTU, so a datagram that is too
 * long for the path and must not be fragmented is lost, and the guest learns the path MTU. A redirected flow has an
 * outside port of its own. The outside ports take at most a quarter of the host machine's ephemeral ports, and beyond
 * that the port that has been idle longest is evicted.
 *
 * When one side of a TCP flow fails, the other side is given the remaining data and is then reset. It is reset sooner
 * if it accepts none of that data for 5 minutes, or sends 16 MiB without accepting any. Keep-alive probes start after a
 * minute of silence towards the guest, and after 15 minutes towards the remote peer.
 *
 * When a guest's link goes down, its flows stay open but the DHCP leases are forgotten, so the next guest to ask
 * becomes the first guest. When the link comes back, the guest is sent a reset for each flow that ended meanwhile.
 */
export class Gateway extends EventEmitter<GatewayEvents> {
  /** The addresses in the guests' IPv4 network. */
  readonly ipv4: GatewayNetwork;
  /** The addresses in the guests' IPv6 network, or null if IPv6 is off. */
  readonly ipv6: GatewayNetwork | null;
  readonly #options: InternalOptions;
  readonly #clock: Clock;
  readonly #link: GuestLink;
  readonly #faults: Faults;
  readonly #judge: Judge;
  readonly #control: FlowControl;
  readonly #networks: Network[];
  readonly #rules: Rules;
  readonly #names: Names;
  readonly #table: FlowTable;
  readonly #guests: GuestDirectory;
  readonly #stop = new AbortController();
  /** Every part is present once `createGateway` has resolved. A start that fails leaves some of them missing. */
  readonly #parts: Partial<Parts> = {};
  #wasActive: boolean;
  #closing: Promise<void> | null = null;

  /** @internal */
  constructor(netif: IONetworkInterface, options: InternalOptions) {
    super();
    const { clock = systemClock, maxFlows = affordableFlows() } = options;
    this.#options = options;
    this.#clock = clock;
    this.#faults = new Faults(netif, this.#matching(), clock, options.impairment);
    this.#link = new GuestLink(netif, {
      changed: () => this.#linkChanged(),
      detached: () => void this.close(),
    });
    this.#wasActive = this.#link.active;
    this.#networks = networksOf(options, this.#link.mtu);
    [this.ipv4, this.ipv6 = null] = this.#networks.map(describeNetwork);
    const hosts = options[HOSTS_FILE] === undefined ? null : new HostsFile(options[HOSTS_FILE]);
    const search = new SearchList(options.dns?.search);
    this.#names = new Names(() => this.#rules, search, hosts, options.policy !== undefined, clock);
    this.#rules = new Rules(options, this.#networks, (address) => this.#names.all(address), options[HOST_PORTS]);
    this.#judge = new Judge(this.#rules, options, clock, options.logger ?? silentLogger);
    this.#advise();
    const listener = {
      decided: (flow: Flow, verdict: FlowVerdict) => this.emit('flow', flow, verdict),
      ended: (flow: Flow, result: FlowResult) => this.emit('flowEnd', flow, result),
    };
    this.#table = new FlowTable(maxFlows, (address) => this.#names.ofFlow(address), listener, clock);
    this.#control = new FlowControl(this.#table, this.#rules, this.#judge);
    this.#guests = new GuestDirectory(this.#networks[0].guest, this.#table);
  }

  /** @internal */
  async [START](): Promise<void> {
    const parts = this.#parts;
    const { logger, publish = [] } = this.#options;
    const addresses = this.#networks.flatMap(({ gateway, dns, prefixLength }) =>
      [gateway, dns].map((address) => `${address}/${prefixLength}`),
    );
    const linkLocal = this.ipv6 !== null;
    // A stack calls only `attachClient` on its interface, so this object is enough to put the faults between the two.
    const netif = {
      attachClient: (client, name = 'Stack') => this.#faults.attachClient(client, name),
    } as IONetworkInterface;
    const stack = await createStack(netif, { addresses, linkLocal, dadWait: 0, clock: this.#clock, logger });
    parts.stack = stack;
    stack[IP].loopbackIsForeign = Boolean(this.#options[HOST_PORTS]?.length);
    parts.host = this.#options[HOST_NETWORK] ?? openHostNetwork(this.#clock);
    const relayParts = this.#relayParts(stack, parts.host);
    await this.#startServices(relayParts);
    parts.publisher = this.#startRelays(relayParts);
    for (const port of publish) await parts.publisher.publish(port);
    this.#open();
  }

  /**
   * Forwards a port of the host machine to a guest. Neither the rules nor the policy apply to the flows through it.
   *
   * The promise rejects with `EADDRINUSE`, `EADDRNOTAVAIL` or `EACCES` if the port cannot be bound, with `ENOBUFS` if
   * 4,096 ports are already published, and with `ENETDOWN` if the gateway is closed.
   */
  async publish(options: PublishOptions): Promise<PublishedPort> {
    return this.#open().publisher.publish(options);
  }

  /** Returns the ports that are currently published. */
  published(): PublishedPort[] {
    return [...(this.#parts.publisher?.ports ?? [])];
  }

  /** Returns the flows that are currently open, with the oldest first. */
  flows(): Flow[] {
    return this.#table.open
      .list()
      .map(({ flow }) => flow)
      .sort((a, b) => a.id - b.id);
  }

  /**
   * Replaces the faults of all traffic, or of the traffic that `scope` selects. Pass null for no faults. If several
   * calls match a packet, the latest call applies.
   *
   * The faults model the path beyond the gateway, so they do not affect ARP, neighbour discovery or DHCP. Frames that
   * are already delayed keep their order. They arrive when they were due, or sooner if the new faults are quicker.
   * Traffic without faults keeps its offloads and its speed.
   *
   * A call that throws changes nothing. It throws for an invalid value, with `ENOBUFS` if more than 256 destinations
   * would have faults of their own, and with `ENETDOWN` if the gateway is closed.
   */
  setImpairment(options: ImpairmentOptions | null, scope: ImpairmentScope = {}): void {
    this.#open();
    this.#names.hosts?.refresh();
    this.#faults.set(options, scope);
  }

  /**
   * Ends a flow with the reason `reset`. Both sides of a TCP flow get a reset, and a UDP or ping flow is forgotten.
   * Returns false if the flow has already ended.
   */
  reset(flow: Flow): boolean {
    return this.#control.reset(flow);
  }

  /**
   * Replaces both `allow` and `deny`, and resets the open flows that the new rules deny. A list that is left out is
   * cleared. The policy is not asked again about open flows.
   *
   * A call that throws changes nothing. It throws `ERR_INVALID_ARG_VALUE` for an invalid rule, and `ENETDOWN` if the
   * gateway is closed.
   */
  setRules(rules: Pick<GatewayOptions, 'allow' | 'deny'>): void {
    this.#open();
    checkOptionValues('setRules', rules, { allow: GATEWAY_CHECKS.allow, deny: GATEWAY_CHECKS.deny });
    this.#rules.replace(rules);
    this.#names.hosts?.refresh();
    this.#advise();
    this.#control.enforceRules();
  }

  /** @internal */
  [FAULTS](): FaultSetting[] {
    return this.#faults.settings();
  }

  /** @internal */
  [FLOWS_MATCHING](rule: string): Flow[] {
    return this.#control.matching(parseRule(rule)).sort((a, b) => a.id - b.id);
  }

  /** Returns the leases of the gateway's DHCP server. The list is empty on a link without Ethernet. */
  leases(): DhcpLease[] {
    return this.#parts.dhcp?.leases() ?? [];
  }

  /** Returns a snapshot of the counters of the gateway and its services. */
  counters(): GatewayCounters {
    const { stack, dns, dhcp } = this.#parts as Parts;
    return {
      flows: this.#table.counters(),
      undelivered: { ...this.#table.undelivered },
      drops: { ...this.#table.drops },
      dns: dns.counters(),
      dhcp: dhcp?.counters() ?? null,
      stack: stack.counters(),
      ...this.#faults.counters(),
    };
  }

  /**
   * Waits until the remote peers have acknowledged the data that the guests have written so far. It does not wait for
   * data that guests write later, or for data that the peers send. It gives up after 30 seconds or when the gateway
   * closes, and resolves to the amount that was not delivered.
   */
  // biome-ignore lint/suspicious/noConfusingVoidType: programs that take the result for a Promise<void> must compile.
  drain(): Promise<Undelivered & void>;
  drain(): Promise<Undelivered> {
    const kernel = this.#options[GUEST_KERNEL];
    return new Drain({
      table: this.#table,
      link: this.#link,
      faults: this.#faults,
      clock: this.#clock,
      kernel,
      closing: this.#stop.signal,
    }).run();
  }

  /**
   * Resets every flow, closes the published ports, and detaches from the interface, which stays open. It does not drain
   * first. The gateway also closes by itself when its interface does. Calling this again returns the same promise.
   */
  close(): Promise<void> {
    // The shutdown runs in a later microtask, because a listener may call `close` while a flow is being updated.
    this.#closing ??= Promise.resolve().then(() => this.#shut());
    return this.#closing;
  }

  /** Calls {@link Gateway.close}, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #shut(): Promise<void> {
    const { publisher, tcp, host, routes, advertiser, dns, dhcp, stack } = this.#parts;
    this.#stop.abort();
    this.#faults.close();
    publisher?.close();
    this.#table.endAll('closed');
    tcp?.close();
    host?.close();
    await Promise.all([advertiser, dns, dhcp, stack].map((part) => part?.close()));
    routes?.close();
    this.#link.close();
    this.emit('close');
  }

  /** Returns the gateway's parts, or throws `ENETDOWN` if the gateway is closing or closed. */
  #open(): Parts {
    if (this.#closing !== null) throw networkError('ENETDOWN', 'The gateway is closed');
    return this.#parts as Parts;
  }

  /** Warns about each rule that can never match or looks mistyped. */
  #advise(): void {
    const setting = { rules: this.#rules, options: this.#options, networks: this.#networks, hosts: this.#names.hosts };
    for (const advice of adviceOn(setting)) warn(this.#options.logger, 'TAPKIT_RULE', {}, advice);
  }

  #matching(): Matching {
    return {
      matcher: (request) => this.#rules.matcher(request),
      isPublished: (protocol, port) => this.#parts.publisher?.leadsTo(protocol, port) ?? false,
    };
  }

  #relayParts(stack: Stack, host: HostNetwork): RelayParts {
    const ports = new PortTable(host.ephemeralPorts, this.#clock);
    return {
      stack,
      host,
      ports,
      judge: this.#judge,
      table: this.#table,
      rules: this.#rules,
      networks: this.#networks,
      link: this.#link,
    };
  }

  async #startServices(relayParts: RelayParts): Promise<void> {
    const { stack } = relayParts;
    const parts = this.#parts;
    const clock = this.#clock;
    const { search = readResolvConf().search, ...dns } = this.#options.dns ?? {};
    const [ipv4, ipv6] = this.#networks;
    parts.dns = await startDnsRelay(stack, {
      ...dns,
      addresses: this.#networks.map((network) => `${network.dns}`),
      clock,
      [SCREEN]: this.#names,
    } as DnsRelayOptions);
    parts.dns.on('lookup', (lookup) => {
      if (lookup.addresses.length > 0) this.#faults.namesChanged();
      if (lookup.error !== null && isShortage(lookup.error)) freeDescriptors(relayParts);
      this.emit('lookup', lookup);
    });
    if (this.#link.isEthernet) {
      const range = [`${ipv4.guest}`, `${addressAfter(ipv4.address, 2 ** (32 - ipv4.prefixLength) - 2)}`] as const;
      const dhcp = await startDhcpServer(stack, {
        range,
        router: `${ipv4.gateway}`,
        dns: [`${ipv4.dns}`],
        search,
        clock,
      });
      dhcp[ON_GRANT] = (address, mac) => this.#guests.granted(address, mac, stack, dhcp);
      parts.dhcp = dhcp;
    }
    if (ipv6 !== undefined) await this.#startIpv6Routing(stack, ipv6, search);
  }

  /**
   * Gives the guests an IPv6 default route only while the host machine can reach beyond its own links over IPv6. A
   * guest without that route falls back to IPv4 at once, instead of after a failed connection.
   */
  async #startIpv6Routing(stack: Stack, { dns }: Network, search: readonly string[]): Promise<void> {
    // Throw if the gateway closed while it was starting, because nothing would close the objects created below.
    this.#open();
    const routes = new Ipv6Routes((present) => {
      if (this.#closing !== null) return;
      this.#options[SET_IPV6_ROUTE]?.(present);
      this.#parts.advertiser?.advertise();
    });
    this.#parts.routes = routes;
    const options = { dns: [`${dns}`], search, defaultRoute: () => routes.present(), clock: this.#clock };
    this.#parts.advertiser = await startRouterAdvertiser(stack, options);
  }

  #startRelays(relayParts: RelayParts): Publisher {
    const tcp = new TcpRelay(relayParts);
    const udp = startUdpRelay(relayParts, this.#options.udpTimeout ?? Timeout.Udp);
    startPingRelay(relayParts);
    this.#parts.tcp = tcp;
    return new Publisher(relayParts, this.#guests, tcp, udp);
  }

  /**
   * Handles the guests' link going down or up. Flows survive the outage. DHCP leases are cleared, because a different
   * machine may connect next, and that machine should get the first guest's address.
   */
  #linkChanged(): void {
    const { active } = this.#link;
    if (active === this.#wasActive || this.#closing !== null) return;
    this.#wasActive = active;
    if (active) {
      this.#parts.tcp?.linkCameBack();
      this.#parts.advertiser?.advertise();
    } else {
      this.#parts.dhcp?.clear();
    }
  }
}

function openHostNetwork(clock: Clock): HostNetwork {
  const addon = addonIfPresent();
  return addon === null ? new NodeNetwork() : new NativeNetwork(addon, clock);
}

/** @internal */
export async function startGateway(netif: IONetworkInterface, options: InternalOptions): Promise<Gateway> {
  checkOptionValues('A gateway', options, GATEWAY_CHECKS);
  if (typeof netif?.attachClient !== 'function')
    throw invalidType('A gateway needs a network interface, such as card.interface');
  const gateway = new Gateway(netif, options);
  try {
    await gateway[START]();
  } catch (error) {
    await gateway.close();
    throw error;
  }
  return gateway;
}
