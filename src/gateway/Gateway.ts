import { EventEmitter, once } from 'node:events';
import { type Clock, systemClock, type Timer } from '../base/clock.js';
import { invalidType, networkError } from '../base/errors.js';
import { silentLogger } from '../base/logger.js';
import { checkOptionValues } from '../base/options.js';
import type { IONetworkInterface } from '../network/public.js';
import { readResolvConf } from '../services/dns/resolv-conf.js';
import {
  type DhcpLease,
  type DhcpServer,
  type DnsLookup,
  type DnsRelay,
  type RouterAdvertiser,
  startDhcpServer,
  startDnsRelay,
  startRouterAdvertiser,
} from '../services/public.js';
import { createStack, type Stack } from '../sockets/public.js';
import { addressAfter } from '../wire/addresses.js';
import { GuestIcmp } from './datagrams/GuestIcmp.js';
import { PingRelay } from './datagrams/PingRelay.js';
import { UdpRelay } from './datagrams/UdpRelay.js';
import { drain } from './drain.js';
import { FlowTable } from './FlowTable.js';
import { GuestLink } from './GuestLink.js';
import { affordableFlows, hasIpv6DefaultRoute, isShortage } from './host.js';
import { START } from './internals.js';
import { describeNetwork, type Network, networksOf } from './networks.js';
import { GATEWAY_CHECKS } from './options.js';
import { Publisher } from './Publisher.js';
import { Judge } from './policy/Judge.js';
import { NameTable } from './policy/NameTable.js';
import { Rules } from './policy/Rules.js';
import { OutboundTcp } from './tcp/OutboundTcp.js';
import { RelayMemory } from './tcp/RelayMemory.js';
import type {
  Flow,
  FlowResult,
  FlowVerdict,
  GatewayCounters,
  GatewayNetwork,
  GatewayOptions,
  PublishedPort,
  PublishOptions,
} from './types.js';

/** SYNs that may wait for the policy or for the host's connect. Further ones are dropped, and sent again. */
const BACKLOG = 4096;
/** Milliseconds for which flows outlast a link that is down. */
const LINK_GRACE = 3000;

type GatewayEvents = {
  flow: [flow: Flow, verdict: FlowVerdict];
  flowEnd: [flow: Flow, result: FlowResult];
  lookup: [lookup: DnsLookup];
  close: [];
};

/** The parts that `start` adds. */
interface Parts {
  stack: Stack;
  dns: DnsRelay;
  dhcp: DhcpServer | null;
  advertiser: RouterAdvertiser | null;
  publisher: Publisher;
}

/** Gives the guests on an interface the machine's network, through ordinary sockets. `createGateway` makes one. */
export class Gateway extends EventEmitter<GatewayEvents> {
  readonly ipv4: GatewayNetwork;
  /** Null without IPv6. */
  readonly ipv6: GatewayNetwork | null;
  readonly #options: GatewayOptions;
  readonly #clock: Clock;
  readonly #link: GuestLink;
  readonly #networks: Network[];
  readonly #rules: Rules;
  readonly #names = new NameTable();
  readonly #table: FlowTable;
  readonly #memory: RelayMemory;
  readonly #linkLost: Timer;
  /** Whole once `createGateway` has resolved. */
  readonly #parts: Partial<Parts> = {};
  #wasActive: boolean;
  #closing: Promise<void> | null = null;

  /** @internal */
  constructor(netif: IONetworkInterface, options: GatewayOptions) {
    super();
    const { clock = systemClock, logger = silentLogger, maxFlows = affordableFlows() } = options;
    this.#options = options;
    this.#clock = clock;
    this.#link = new GuestLink(netif, options, {
      changed: () => this.#linkChanged(),
      detached: () => void this.close(),
    });
    this.#wasActive = this.#link.link.active;
    this.#networks = networksOf(options, this.#link.link.mtu);
    [this.ipv4, this.ipv6 = null] = this.#networks.map(describeNetwork);
    this.#rules = new Rules(options, this.#networks);
    const listener = {
      decided: (flow: Flow, verdict: FlowVerdict) => this.emit('flow', flow, verdict),
      ended: (flow: Flow, result: FlowResult) => this.emit('flowEnd', flow, result),
    };
    const judge = new Judge(this.#rules, options, clock, logger);
    this.#table = new FlowTable(maxFlows, this.#names, listener, judge, clock, logger);
    this.#memory = new RelayMemory(clock);
    this.#linkLost = clock.createTimer(() => this.#table.endAll('ENETDOWN'), { background: true });
  }

  /** @internal */
  async [START](): Promise<void> {
    const parts = this.#parts;
    const { logger, publish = [] } = this.#options;
    const addresses = this.#networks.flatMap(({ gateway, dns, prefixLength }) =>
      [gateway, dns].map((address) => `${address}/${prefixLength}`),
    );
    const linkLocal = this.ipv6 !== null;
    const stack = await createStack(this.#link.netif, { addresses, linkLocal, dadWait: 0, clock: this.#clock, logger });
    parts.stack = stack;
    await this.#startServices(stack);
    parts.publisher = await this.#startRelays(stack);
    for (const port of publish) await parts.publisher.publish(port);
    this.#open();
  }

  /** Forwards a port of the machine to a guest. */
  async publish(options: PublishOptions): Promise<PublishedPort> {
    return this.#open().publisher.publish(options);
  }

  published(): PublishedPort[] {
    return [...(this.#parts.publisher?.ports ?? [])];
  }

  /** Those that are open now. */
  flows(): Flow[] {
    return this.#table.open
      .list()
      .map(({ flow }) => flow)
      .sort((a, b) => a.id - b.id);
  }

  leases(): DhcpLease[] {
    return this.#parts.dhcp?.leases() ?? [];
  }

  counters(): GatewayCounters {
    const { stack, dns, dhcp } = this.#parts as Parts;
    return {
      flows: this.#table.counters(),
      drops: { ...this.#table.drops },
      dns: dns.counters(),
      dhcp: dhcp?.counters() ?? null,
      stack: stack.counters(),
      ...this.#link.counters(),
    };
  }

  /** Resolves when what the guests have sent has been passed on, and after 30 s at the latest. */
  drain(): Promise<void> {
    return drain(this.#table, () => this.#closing === null && this.#link.isBusy);
  }

  /** Resets every flow, and lets go of the interface, which stays open. The gateway also closes with its interface. */
  close(): Promise<void> {
    // From a tick of its own, since a listener may call it from the middle of a flow's work.
    this.#closing ??= Promise.resolve().then(() => this.#shut());
    return this.#closing;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #shut(): Promise<void> {
    const { publisher, advertiser, dns, dhcp, stack } = this.#parts;
    publisher?.close();
    this.#table.endAll('closed');
    this.#linkLost.cancel();
    this.#memory.close();
    await Promise.all([advertiser, dns, dhcp, stack].map((part) => part?.close()));
    await this.#link.close();
    this.emit('close');
  }

  #open(): Parts {
    if (this.#closing !== null) throw networkError('ENETDOWN', 'The gateway is closed');
    return this.#parts as Parts;
  }

  async #startServices(stack: Stack): Promise<void> {
    const parts = this.#parts;
    const clock = this.#clock;
    const { search = readResolvConf().search, filter, ...dns } = this.#options.dns ?? {};
    const [ipv4, ipv6] = this.#networks;
    parts.dns = await startDnsRelay(stack, {
      ...dns,
      addresses: this.#networks.map((network) => `${network.dns}`),
      filter: (name, type) => this.#rules.permitsName(name) && (filter === undefined || filter(name, type)),
      clock,
    });
    parts.dns.on('lookup', (lookup) => {
      this.#names.add(lookup.name, lookup.addresses);
      if (lookup.error !== null && isShortage(lookup.error)) this.#table.relieve(null);
      this.emit('lookup', lookup);
    });
    if (this.#link.link.type === 'ethernet') {
      const range = [`${ipv4.guest}`, `${addressAfter(ipv4.address, 2 ** (32 - ipv4.prefixLength) - 2)}`] as const;
      parts.dhcp = await startDhcpServer(stack, {
        range,
        router: `${ipv4.gateway}`,
        dns: [`${ipv4.dns}`],
        search,
        clock,
      });
    }
    if (ipv6 !== undefined) {
      parts.advertiser = await startRouterAdvertiser(stack, {
        dns: [`${ipv6.dns}`],
        search,
        defaultRoute: hasIpv6DefaultRoute,
        clock,
      });
    }
  }

  async #startRelays(stack: Stack): Promise<Publisher> {
    const table = this.#table;
    const icmp = new GuestIcmp(stack, table);
    const udp = new UdpRelay(stack, table, this.#rules, icmp, this.#options.udpTimeout ?? 180_000);
    await udp.start();
    new PingRelay(stack, table, this.#rules, icmp).start();
    for (const host of ['0.0.0.0', '::']) {
      const server = stack.createServer().on('syn', (request) => new OutboundTcp(table, this.#memory, request).start());
      await once(
        server.listen({ host, ipv6Only: true, anyAddress: true, anyPort: true, backlog: BACKLOG }),
        'listening',
      );
    }
    return new Publisher(stack, table, this.#networks, this.#memory, udp, this.#link.link);
  }

  /** The next machine on a link may be another, and is to be the first guest too. */
  #linkChanged(): void {
    const { active } = this.#link.link;
    if (active === this.#wasActive || this.#closing !== null) return;
    this.#wasActive = active;
    if (active) {
      this.#linkLost.cancel();
      this.#parts.advertiser?.advertise();
    } else {
      this.#linkLost.arm(LINK_GRACE);
      this.#parts.dhcp?.clear();
    }
  }
}

export async function startGateway(netif: IONetworkInterface, options: GatewayOptions): Promise<Gateway> {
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
