/** What users say to a gateway, and what it tells them. */
import type { Clock } from '../base/clock.js';
import type { Logger } from '../base/logger.js';
import type { BridgeCounters, ImpairmentOptions } from '../clients/public.js';
import type { DhcpServerCounters, DnsOptions, DnsRelayCounters } from '../services/public.js';
import type { StackCounters, TcpSocket } from '../sockets/public.js';

/** A TCP connection, the datagrams between two ports, or one run of `ping`. It is frozen. */
export interface Flow {
  readonly id: number;
  readonly protocol: 'tcp' | 'udp' | 'icmp';
  /** `inbound` is through a published port. */
  readonly direction: 'outbound' | 'inbound';
  /** Who began it. */
  readonly sourceAddress: string;
  readonly sourcePort: number;
  /** Where to. A ping has port 0, and its identifier as `sourcePort`. */
  readonly address: string;
  readonly port: number;
  /** The names for which the gateway's DNS has given that address, the latest first; for a command, then those in /etc/hosts. */
  readonly names: readonly string[];
}

/** True allows a flow, an address or a port redirects it, and `serve` takes a TCP connection. All else denies. */
export type FlowDecision = boolean | { address?: string; port?: number } | { serve(socket: TcpSocket): unknown };

export type FlowPolicy = (flow: Flow) => FlowDecision | undefined | PromiseLike<FlowDecision | undefined>;

export type FlowVerdict = 'allowed' | 'denied' | 'redirected' | 'served';

export interface FlowResult {
  readonly verdict: FlowVerdict;
  /** Bytes of payload from the guest, and to it. */
  readonly sent: number;
  readonly received: number;
  /** Why it was denied or has ended, such as `rule`, `idle` or `ECONNREFUSED`. Null if both sides closed it. */
  readonly reason: string | null;
  /** The `deny` that stopped the flow, or the `allow` that let it pass. It is missing if no rule did. */
  readonly rule?: string;
}

export interface PublishOptions {
  /** 0 picks a free one. */
  hostPort: number;
  guestPort: number;
  /** Default `tcp`. */
  protocol?: 'tcp' | 'udp';
  /** Default 127.0.0.1. */
  hostAddress?: string;
  /** By default the first guest's IPv4 address, which follows what DHCP gives that guest. */
  guestAddress?: string;
}

export interface PublishedPort extends Readonly<Required<PublishOptions>>, AsyncDisposable {
  /** Stops listening. TCP connections that have been made go on. */
  close(): Promise<void>;
}

/** Which traffic `setImpairment` is for. */
export interface ImpairmentScope {
  /** A rule, such as `db.test:5432`. By default all traffic. */
  to?: string;
  /** `out` is what guests send, and `in` what they receive. By default both. */
  direction?: 'out' | 'in';
}

export interface GatewayOptions {
  /** Rules: an address, a network, a name, `*.name` or `*`, with an optional `:PORT`, and then `/tcp` or `/udp`.
   * With `allow`, all else is denied. */
  allow?: readonly string[];
  deny?: readonly string[];
  /** Decides each outbound flow that the rules have let pass. */
  policy?: FlowPolicy;
  /** Milliseconds after which a policy that has not answered has denied. Default 5,000. */
  policyTimeout?: number;
  /** Lets the gateway's address reach the machine's loopback. */
  hostLoopback?: boolean;
  publish?: readonly PublishOptions[];
  /** `search` is by default that of /etc/resolv.conf. */
  dns?: DnsOptions & { search?: readonly string[] };
  /** The guests' IPv4 network, of 27 bits or fewer. Default 10.0.2.0/24. */
  network?: string;
  /** Their IPv6 network, of 64 bits, or false for none. Default fd74:6170:6b69::/64. */
  network6?: string | false;
  /** By default 65,536, or what the limit on descriptors leaves. */
  maxFlows?: number;
  /** Milliseconds after which a silent UDP flow ends. Default 180,000. */
  udpTimeout?: number;
  /** Faults for each direction between the guests and the gateway. */
  impairment?: ImpairmentOptions;
  clock?: Clock;
  logger?: Logger;
}

/** In one network: the gateway is its address 2, the name server 3, and the first guest 15. */
export interface GatewayNetwork {
  readonly gateway: string;
  readonly dns: string;
  readonly guest: string;
  readonly prefixLength: number;
}

export interface FlowCounters extends Record<FlowVerdict, number> {
  /** In the table now. */
  open: number;
  /** The bytes of the flows that have ended and of those that are open. */
  sent: number;
  received: number;
  /** How often a flow has ended for each `reason`. */
  reasons: Record<string, number>;
}

/** Data that guests wrote, and whose destinations have not acknowledged it. */
export interface Undelivered {
  /** How many flows are affected. */
  flows: number;
  bytes: number;
}

export interface GatewayCounters {
  flows: FlowCounters;
  /** What the gateway had acknowledged to guests and not delivered when their TCP flows ended. */
  undelivered: Undelivered;
  /** Datagrams that were not relayed, by reason. */
  drops: Record<string, number>;
  dns: DnsRelayCounters;
  /** Null on a link without Ethernet. */
  dhcp: DhcpServerCounters | null;
  stack: StackCounters;
  impairment?: BridgeCounters['impairment'];
}
