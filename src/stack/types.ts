/** The options and results of a stack's own methods. */
import type { Clock } from '../base/clock.js';
import type { Logger } from '../base/logger.js';

/** The options of one interface of a stack, for `createStack` and `stack.addInterface`. */
export interface StackInterfaceOptions {
  /**
   * The interface's IPv4 and IPv6 addresses with their prefix lengths, such as `10.77.0.2/24` and `fd77::2/64`. Each
   * address adds a route to its subnet. An interface holds at most 256 addresses, and IPv6 needs an MTU of at least
   * 1280 bytes.
   * @defaultValue No addresses.
   */
  addresses?: readonly string[];
  /**
   * The address of the default router, or a list with at most one address of each family. On Ethernet, a router's
   * address must be link-local or lie in one of the interface's subnets.
   * @defaultValue No default route.
   */
  gateway?: string | readonly string[];
  /**
   * Whether the interface gets an IPv6 link-local address in `fe80::/64`. The address is derived from the MAC address,
   * or is random on a TUN interface. An interface with an MTU below 1280 bytes gets none.
   * @defaultValue true
   */
  linkLocal?: boolean;
  /**
   * Gets an IPv4 address, routes and name servers by DHCP, which needs an Ethernet interface. `hostname` is sent to the
   * server. The call fails with `ETIMEDOUT` if no lease arrives within `timeout` milliseconds, by default 30,000.
   *
   * The stack renews the lease, verifies it when the link comes back up, and releases it on closing. It accepts at most
   * 64 routes, 8 name servers and 32 search domains from a lease. Learned routes have the metric 1024.
   * @defaultValue false
   */
  dhcp?: boolean | { hostname?: string; timeout?: number };
  /**
   * Gets IPv6 addresses, routes and name servers from router advertisements (SLAAC). The call fails with `ETIMEDOUT` if
   * no address is usable within `timeout` milliseconds, by default 30,000. Each address has the same interface
   * identifier as the link-local address, so `linkLocal` must be on.
   *
   * The stack accepts at most 16 addresses, 64 routes, 8 name servers and 32 search domains from the routers of a link,
   * and counts any more as the drop `slaacTableFull`. Learned routes have the metric 1024.
   * @defaultValue Off, unless `dhcp` is set. In that case SLAAC runs too, but the call does not wait for it.
   */
  slaac?: boolean | { timeout?: number };
  /**
   * Aborts the wait for DHCP and SLAAC, so that the call rejects with `ABORT_ERR`.
   * @defaultValue No signal.
   */
  signal?: AbortSignal;
}

/** The options of `createStack`: those of the first interface, and those that apply to the whole stack. */
export interface StackOptions extends StackInterfaceOptions {
  /**
   * The number of milliseconds, up to 60,000, that duplicate address detection waits before a new IPv6 address on
   * Ethernet is usable. The default suits a virtual link; RFC 4862 specifies 1000. With a `ManualClock`, give 0 or
   * advance the clock while `createStack` is pending.
   * @defaultValue 100
   */
  dadWait?: number;
  /**
   * Up to 8 name servers, each an address with an optional port, and up to 32 search domains. Each list that is given
   * replaces the list learned from DHCP and routers.
   * @defaultValue The learned lists.
   */
  dns?: { servers?: readonly string[]; search?: readonly string[] };
  /**
   * The clock that drives the stack's timers. A test can pass a `ManualClock`.
   * @defaultValue Real time.
   */
  clock?: Clock;
  /**
   * Receives warnings, such as address conflicts, and debug messages. Nothing is logged for each packet.
   * @defaultValue A logger that discards everything.
   */
  logger?: Logger;
}

/** One interface of a stack, as `stack.interfaces()` lists it. */
export interface StackInterface {
  /** The interface's name, such as `tap0`. */
  name: string;
  /** The interface's MAC address, or null if the link is not Ethernet. */
  mac: string | null;
  /** The link's MTU in bytes. */
  mtu: number;
  /** Whether the link is up. */
  active: boolean;
}

/** A DHCP lease that the stack holds, as `stack.leases()` lists it. */
export interface StackLease {
  /** The name of the interface that has the lease. */
  interface: string;
  /** The leased IPv4 address. */
  address: string;
  /** The length of the subnet's prefix, in bits. */
  prefixLength: number;
  /** The address of the DHCP server that granted the lease. */
  server: string;
  /**
   * The number of milliseconds until the lease expires unless it is renewed. It is `Infinity` for a permanent lease.
   */
  remaining: number;
}

/** One address of a stack, as `stack.addresses()` lists it. */
export interface StackAddress {
  /** The IP address, without a prefix length or a zone. */
  address: string;
  /** The length of the subnet's prefix, in bits. */
  prefixLength: number;
  /** The address family. */
  family: 'IPv4' | 'IPv6';
  /** The name of the interface that has the address. */
  interface: string;
}

/** A route, as `stack.addRoute` and `stack.removeRoute` take it. */
export interface RouteOptions {
  /**
   * A network such as `192.0.2.0/24`, a single address, or `default`. `default` means all addresses of the gateway's
   * family, or all IPv4 addresses if there is no gateway.
   */
  destination: string;
  /**
   * The address of the router to send through.
   * @defaultValue No router: the destinations are directly on the link.
   */
  gateway?: string | null;
  /**
   * The name of the outgoing interface.
   * @defaultValue The interface on whose link the gateway lies, or else the stack's only interface.
   */
  interface?: string;
  /**
   * The route's cost, a whole number of arbitrary units. Among routes to the same network, the lowest metric wins.
   * @defaultValue 0
   */
  metric?: number;
}

/** One route of a stack, as `stack.routes()` lists it. `gateway` is null if the destinations are on the link. */
export type StackRoute = Required<RouteOptions>;

/** An entry of the neighbour cache, which ARP and IPv6 neighbour discovery fill. `stack.neighbours()` lists them. */
export interface StackNeighbour {
  /** The neighbour's IP address. */
  address: string;
  /** The neighbour's MAC address, or null while it is being resolved. */
  mac: string | null;
  /**
   * The reachability state (RFC 4861, 7.3.2). A neighbour is `incomplete` while up to 3 requests, 1 s apart, try to
   * resolve it. It is then `reachable` until 30 s pass without confirmation, and `stale` after that. Sending to a stale
   * neighbour starts a `delay` of 5 s, followed by 3 unicast requests in the state `probe`. If the neighbour answers
   * none of them, the entry is removed, and the next packet resolves the address again.
   */
  state: 'incomplete' | 'reachable' | 'stale' | 'delay' | 'probe';
  /** The name of the interface on whose link the neighbour lies. */
  interface: string;
}

/** The options of `stack.ping`. */
export interface PingOptions {
  /**
   * The number of payload bytes: up to 65,507 in IPv4 and 65,527 in IPv6. A larger size fails with `ERR_OUT_OF_RANGE`.
   * @defaultValue 56
   */
  size?: number;
  /**
   * The number of milliseconds to wait for the reply.
   * @defaultValue 5000
   */
  timeout?: number;
  /**
   * The request's time to live or hop limit, from 1 to 255 hops.
   * @defaultValue 64
   */
  ttl?: number;
  /**
   * Aborts the ping, which then rejects with `ABORT_ERR`.
   * @defaultValue No signal.
   */
  signal?: AbortSignal;
}

/** The result of `stack.ping`. */
export interface PingReply {
  /** The address of the host that answered. */
  address: string;
  /** The size of the reply in bytes, as ping(8) counts it: the payload and the 8 bytes of the ICMP header. */
  bytes: number;
  /** The request's sequence number. It counts this stack's pings from 1, and wraps at 65,536. */
  sequence: number;
  /** The time to live or hop limit with which the reply arrived. */
  ttl: number;
  /** The round-trip time in milliseconds. */
  time: number;
}
