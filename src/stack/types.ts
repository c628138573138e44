/** The options and results of a stack's own methods. */
import type { Clock } from '../base/clock.js';
import type { Logger } from '../base/logger.js';

export interface StackInterfaceOptions {
  /** With their prefix lengths, such as `10.77.0.2/24` and `fd77::2/64`. */
  addresses?: readonly string[];
  /** The default router; at most one of each family. */
  gateway?: string | readonly string[];
  /** Whether the interface gets an IPv6 link-local address. Default true. */
  linkLocal?: boolean;
  /** Gets an IPv4 address, routes and name servers by DHCP, and waits `timeout` milliseconds for them. Default 30,000. */
  dhcp?: boolean | { hostname?: string; timeout?: number };
  /** The same for IPv6, from routers' advertisements. With `dhcp` it is on by default, but is then not waited for. */
  slaac?: boolean | { timeout?: number };
  /** Ends those two waits. */
  signal?: AbortSignal;
}

export interface StackOptions extends StackInterfaceOptions {
  /**
   * How many milliseconds a new IPv6 address on Ethernet waits for a rival to answer its probe. Default 100. With a
   * `ManualClock`, give 0 or advance the clock while `createStack` is pending.
   */
  dadWait?: number;
  /** Name servers, each an address with an optional port, and search domains. Each list replaces the learned one. */
  dns?: { servers?: readonly string[]; search?: readonly string[] };
  clock?: Clock;
  logger?: Logger;
}

export interface StackInterface {
  name: string;
  /** Null on a link without Ethernet. */
  mac: string | null;
  mtu: number;
  /** Whether the link is up. */
  active: boolean;
}

export interface StackLease {
  interface: string;
  address: string;
  prefixLength: number;
  server: string;
  /** Milliseconds until it ends, unless it is renewed. */
  remaining: number;
}

export interface StackAddress {
  address: string;
  prefixLength: number;
  family: 'IPv4' | 'IPv6';
  interface: string;
}

export interface RouteOptions {
  /** A network such as `192.0.2.0/24`, or `default` for all addresses of the gateway's family. */
  destination: string;
  /** Without one, the destinations are on the link. */
  gateway?: string | null;
  /** Needed only where neither the gateway nor a stack's single interface settles it. */
  interface?: string;
  /** The lower wins between routes to one network. Default 0. */
  metric?: number;
}

export type StackRoute = Required<RouteOptions>;

export interface StackNeighbour {
  address: string;
  /** Null while it is being resolved. */
  mac: string | null;
  state: 'incomplete' | 'reachable' | 'stale' | 'delay' | 'probe';
  interface: string;
}

export interface PingOptions {
  /** Bytes of payload: up to 65,507 in IPv4 and 65,527 in IPv6. Default 56. */
  size?: number;
  /** Milliseconds. Default 5,000. */
  timeout?: number;
  /** Default 64. */
  ttl?: number;
  signal?: AbortSignal;
}

export interface PingReply {
  /** Who answered. */
  address: string;
  /** The reply's payload and its 8 bytes of ICMP header, as ping(8) counts them. */
  bytes: number;
  /** Counts this stack's pings from 1, and wraps at 65,536. */
  sequence: number;
  ttl: number;
  /** The round trip in milliseconds. */
  time: number;
}
