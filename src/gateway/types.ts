/** The public types of a gateway: its options, its flows and its counters. */
import type { Clock } from '../base/clock.js';
import type { Logger } from '../base/logger.js';
import type { BridgeCounters, ImpairmentOptions } from '../clients/public.js';
import type { DhcpServerCounters, DnsOptions, DnsRelayCounters } from '../services/public.js';
import type { StackCounters, TcpSocket } from '../sockets/public.js';

/** A TCP connection, the UDP datagrams between two endpoints, or one run of `ping`. The object is frozen. */
export interface Flow {
  /** A number that identifies the flow within its gateway. Later flows have higher numbers. */
  readonly id: number;
  /** The transport protocol. `icmp` means echo requests and their replies. */
  readonly protocol: 'tcp' | 'udp' | 'icmp';
  /** `inbound` if a client opened the flow through a published port, and otherwise `outbound`. */
  readonly direction: 'outbound' | 'inbound';
  /** The guest's address in an outbound flow, and the client's address in an inbound flow. */
  readonly sourceAddress: string;
  /** The port at `sourceAddress`. For a ping, this is the identifier of the echo requests. */
  readonly sourcePort: number;
  /**
   * The destination address. In an outbound flow this is the address that the guest asked for, before any redirection.
   * In an inbound flow it is the guest's address.
   */
  readonly address: string;
  /** The destination port, or 0 for a ping. */
  readonly port: number;
  /**
   * The names that the gateway's DNS relay has resolved to `address`, with the most recent first. If the guest is a
   * command, the names of that address in /etc/hosts follow. The list is empty for an inbound flow.
   *
   * The gateway remembers up to 16 names for each of 16,384 addresses, and evicts the least recently used address.
   */
  readonly names: readonly string[];
}

/**
 * What a policy returns for a flow.
 *
 * - `true` allows the flow, unless its destination is restricted, as the host machine's loopback is.
 * - `{ address, port }`, or either field alone, redirects the flow without the guest noticing. A redirection to another
 *   address may lead to a restricted destination. A `deny` rule that matches the new destination still denies the flow.
 * - `{ serve }` hands the guest's TCP connection to your function, which then owns the socket. If the function throws
 *   or rejects, the connection is reset.
 * - Any other value denies the flow. The guest gets a reset for TCP, and an ICMP error for UDP and ping.
 */
export type FlowDecision = boolean | { address?: string; port?: number } | { serve(socket: TcpSocket): unknown };

/**
 * A function that decides each outbound flow. Other flows carry on while its promise is pending. If the function throws
 * or rejects, the flow is denied with the reason `policyFailed`, and the error is logged.
 */
export type FlowPolicy = (flow: Flow) => FlowDecision | undefined | PromiseLike<FlowDecision | undefined>;

/** What the gateway did with a flow. An inbound flow is `allowed` unless the flow table has no room for it. */
export type FlowVerdict = 'allowed' | 'denied' | 'redirected' | 'served';

/** How a flow ended, as the `flowEnd` event reports it. */
export interface FlowResult {
  /** The verdict that the `flow` event reported for this flow. */
  readonly verdict: FlowVerdict;
  /** The number of payload bytes that the gateway relayed from the guest. */
  readonly sent: number;
  /** The number of payload bytes that the gateway relayed to the guest. */
  readonly received: number;
  /**
   * Why the flow was denied or ended, or null if both sides closed it normally.
   *
   * - `rule`: a `deny` rule matched, or no `allow` rule did.
   * - `restricted`: the destination is restricted, and no option opens it.
   * - `policy`: the policy returned a falsy value.
   * - `policyFailed`: the policy or its `serve` function threw, or the policy returned an invalid value.
   * - `policyTimeout`: the policy's promise did not settle within `policyTimeout`.
   * - `tooManyFlows`: `maxFlows` flows were open, and none could be evicted.
   * - `abandoned`: the guest had stopped retransmitting its SYN, and the gateway needed room.
   * - `idle`: a UDP flow was silent for `udpTimeout`, or a ping flow for 60 seconds.
   * - `evicted`: a UDP or ping flow made room for a new flow or a new socket.
   * - `newGuest`: DHCP granted the guest's address to another MAC address.
   * - `reset`: `gateway.reset()` was called.
   * - `closed`: the gateway or the flow's published UDP port was closed.
   * - Any other value is the code of a socket error, such as `ECONNREFUSED`.
   */
  readonly reason: string | null;
  /** The `deny` rule that stopped the flow, or the `allow` rule that let it pass. It is absent if no rule matched. */
  readonly rule?: string;
}

/** Describes a port of the host machine that is forwarded to a guest. */
export interface PublishOptions {
  /** The port to listen on at `hostAddress`. With 0, the system picks a free port. */
  hostPort: number;
  /**
   * The port of the guest that traffic is forwarded to. If a command's server listens there only on its loopback, the
   * gateway gives a warning, which has the code `TAPKIT_LOOPBACK_SERVER` if there is no `logger`.
   */
  guestPort: number;
  /**
   * The protocol to forward.
   * @defaultValue `'tcp'`
   */
  protocol?: 'tcp' | 'udp';
  /**
   * The address of the host machine to listen on. `'::'` accepts clients of both IP versions.
   * @defaultValue `'127.0.0.1'`
   */
  hostAddress?: string;
  /**
   * The address of the guest that traffic is forwarded to. It must lie in the guests' IPv4 or IPv6 network.
   * @defaultValue The first guest's IPv4 address, which follows whichever address DHCP grants that guest.
   */
  guestAddress?: string;
}

/**
 * A port that a gateway forwards to a guest. It has every field of {@link PublishOptions}, and `hostPort` is the port
 * that was actually bound.
 *
 * The guest sees each client's own address. A client appears as the gateway instead if it is on the host machine's
 * loopback, uses the other IP version, or has an address inside the guests' network. While the guests' link is down,
 * new TCP clients are reset.
 *
 * On a UDP port, each client is answered from the address that it sent to. The guest's socket behind the port also
 * sends its other datagrams from the published port, if `hostAddress` can reach their destination.
 */
export interface PublishedPort extends Readonly<Required<PublishOptions>>, AsyncDisposable {
  /** Stops listening. Established TCP connections stay open, and the flows of a UDP port end. */
  close(): Promise<void>;
}

/** Selects the traffic that a call of `gateway.setImpairment()` applies to. */
export interface ImpairmentScope {
  /**
   * A rule that the destination must match, such as `db.test:5432`. The destination of a flow through a published port
   * is the guest, so `*:80` matches the flows to the guest's port 80.
   * @defaultValue All destinations.
   */
  to?: string;
  /**
   * `out` selects the packets that guests send, and `in` selects the packets that they receive.
   * @defaultValue Both directions.
   */
  direction?: 'out' | 'in';
}

/** The options of {@link createGateway}, all of which {@link createGuest} takes too. */
export interface GatewayOptions {
  /**
   * Up to 65,536 rules for the destinations that guests may reach. If the list is given, even empty, all other
   * destinations are denied. A rule is an address, a network, a name, `*.name` or `*`, optionally followed by `:PORT`,
   * and then optionally by `/tcp` or `/udp`.
   *
   * A rule that can never match or looks mistyped causes a warning, which has the code `TAPKIT_RULE` if there is no
   * `logger`.
   * @defaultValue Every destination that is not restricted is allowed.
   */
  allow?: readonly string[];
  /**
   * Up to 65,536 rules for the destinations that guests may not reach. A `deny` rule wins over an `allow` rule.
   * @defaultValue No rules.
   */
  deny?: readonly string[];
  /**
   * Decides each outbound flow that the rules have let pass. The policy does not see DNS lookups.
   * @defaultValue Every such flow is allowed, unless its destination is restricted.
   */
  policy?: FlowPolicy;
  /**
   * The number of milliseconds to wait for a promise from `policy` before the flow is denied. A policy that returns its
   * decision directly is obeyed however long it has blocked the thread.
   * @defaultValue 5000
   */
  policyTimeout?: number;
  /**
   * Lets guests reach every port of the host machine's 127.0.0.1 and ::1 by connecting to the gateway's address. If
   * `allow` is given, one of its rules must match the flow as well.
   * @defaultValue false
   */
  hostLoopback?: boolean;
  /**
   * Up to 4,096 ports to forward from the start, as `gateway.publish()` would.
   * @defaultValue No ports.
   */
  publish?: readonly PublishOptions[];
  /**
   * The settings of the gateway's DNS relay, and the `search` list that guests are given. A command follows changes to
   * the host machine's search list. Any other guest gets the list as it was when the gateway started.
   * @defaultValue The servers and the search list in the host machine's /etc/resolv.conf.
   */
  dns?: DnsOptions & { search?: readonly string[] };
  /**
   * The guests' IPv4 network, with a prefix length of 8 to 27 bits.
   * @defaultValue `'10.0.2.0/24'`
   */
  network?: string;
  /**
   * The guests' IPv6 network, with a prefix length of 64 bits, or `false` to turn IPv6 off. IPv6 is also off if the
   * link's MTU is below 1,280 bytes.
   *
   * Guests have an IPv6 default route only while the host machine has an IPv6 route that goes through a router or is
   * wider than /64, as a VPN's route is. Without the addon, guests can take up to ten minutes to learn of a change.
   * @defaultValue `'fd74:6170:6b69::/64'`
   */
  network6?: string | false;
  /**
   * The largest number of flows that can be open at once, up to 100,000. When the limit is reached, a new flow evicts
   * the connection attempts that guests have abandoned, or else the UDP or ping flow that has been idle longest. If
   * there is nothing to evict, the new flow is denied with the reason `tooManyFlows`.
   * @defaultValue The open-file limit minus 512, but at least half of that limit and at most 65,536.
   */
  maxFlows?: number;
  /**
   * The number of milliseconds without a datagram after which a UDP flow expires.
   * @defaultValue 180000
   */
  udpTimeout?: number;
  /**
   * The faults to start with, which apply to each direction between the guests and the gateway. Unlike the faults of
   * `gateway.setImpairment()`, they also affect ARP, neighbour discovery and DHCP.
   * @defaultValue No faults.
   */
  impairment?: ImpairmentOptions;
  /**
   * The clock for the gateway's timers. A test can pass a manual clock.
   * @defaultValue The system clock.
   */
  clock?: Clock;
  /**
   * Receives the gateway's warnings and other log records.
   * @defaultValue Nothing is logged, and the warnings that have a `TAPKIT_` code become process warnings.
   */
  logger?: Logger;
}

/** The addresses in the guests' IPv4 or IPv6 network. */
export interface GatewayNetwork {
  /** The gateway's address, which is the guests' router. By default it is 10.0.2.2 or fd74:6170:6b69::2. */
  readonly gateway: string;
  /** The address of the gateway's DNS relay. By default it is 10.0.2.3 or fd74:6170:6b69::3. */
  readonly dns: string;
  /**
   * The first guest's address. By default it is 10.0.2.15 or fd74:6170:6b69::15. Only a command has this IPv6 address,
   * because any other guest makes its own by SLAAC.
   */
  readonly guest: string;
  /** The length of the network's prefix in bits. */
  readonly prefixLength: number;
}

/** Counts a gateway's flows. `allowed`, `denied`, `redirected` and `served` count the flows with each verdict. */
export interface FlowCounters extends Record<FlowVerdict, number> {
  /** The number of flows that are open. */
  open: number;
  /** The number of payload bytes relayed from guests, in both open and ended flows. */
  sent: number;
  /** The number of payload bytes relayed to guests, in both open and ended flows. */
  received: number;
  /** The number of flows that have ended for each reason. {@link FlowResult.reason} lists the reasons. */
  reasons: Record<string, number>;
}

/**
 * Data that guests wrote and that its destinations have not acknowledged.
 *
 * A flow that ends in a reset with at most 1 KiB outstanding is not counted, because servers often close without
 * reading a last message, such as TLS's close_notify.
 */
export interface Undelivered {
  /** The number of flows that have undelivered data. */
  flows: number;
  /** The number of undelivered payload bytes in those flows. */
  bytes: number;
}

/** A snapshot of a gateway's counters, from `gateway.counters()`. */
export interface GatewayCounters {
  /** The flows by verdict and by the reason for their end, and the bytes that they carried. */
  flows: FlowCounters;
  /**
   * The data that the gateway had acknowledged to guests but not yet delivered when their TCP flows ended.
   *
   * If the guest had already closed its socket, it cannot see the reset, so the loss is also logged as a warning.
   * iperf3 can cause that warning, because its server closes at the end of a test without reading the remaining data.
   */
  undelivered: Undelivered;
  /**
   * The number of datagrams and other items that the gateway dropped, by reason.
   *
   * - `broadcast`: a guest sent to a broadcast or multicast address, which is never relayed.
   * - `clientGone`: without the addon, a client of a published TCP port disconnected before it was accepted.
   * - `closed`: a datagram arrived on a host socket that was being closed.
   * - `guestUnreachable`: the gateway had no route to the guest for a datagram or an ICMP error.
   * - `hostQueueFull`: the send buffer of a host socket was full. The gateway asks the system for 2 MiB.
   * - `hostReceiveBufferFull`: the receive buffer of a host socket overflowed. The gateway asks the system for 2 MiB.
   * - `noBuffers`: the mbuf pool was empty.
   * - `noSourcePort`: a UDP datagram had source port 0, or no source port was free for a client of a published port.
   * - `refused`: the datagram's flow was denied, got no socket, or has ended. A refusal lasts 2 seconds, after which
   *   the next datagram is decided again.
   * - `resetNotTold`: a TCP flow was reset while the link was down, and 16,384 such resets were already waiting.
   * - `stranger`: a datagram came from an address that the guest's socket has not sent to, or from a port that the
   *   rules or the policy did not admit.
   * - `tooManyUnanswered`: remote peers had already opened 256 flows to one socket of a guest that it had not answered.
   * - `ttlExceeded`: the TTL of a guest's datagram ran out at the gateway.
   * - `undecidedQueueFull`: too many datagrams were waiting for the policy. The limits are 256 KiB for one flow, and 16
   *   MiB each for all UDP flows and all ping flows.
   * - Any other key is the code of a failed system call or of an ICMP error, such as `ECONNREFUSED` or `EMSGSIZE`.
   */
  drops: Record<string, number>;
  /** The counters of the gateway's DNS relay. */
  dns: DnsRelayCounters;
  /** The counters of the gateway's DHCP server, or null on a link without Ethernet, which has no DHCP. */
  dhcp: DhcpServerCounters | null;
  /**
   * The counters of the stack that terminates the guests' traffic. Its drop reason `tcpBacklogFull` counts the SYNs
   * that arrived while 4,096 others were waiting for the policy or the remote peer.
   */
  stack: StackCounters;
  /**
   * What the faults have done, once any have been set. The first entry counts the packets to the guests, and has the
   * name of their interface. The second counts the packets from the guests, and has the name `gateway`.
   */
  impairment?: BridgeCounters['impairment'];
}
