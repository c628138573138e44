import { systemClock, type Timer } from '../base/clock.js';
import { type Counts, count } from '../base/counts.js';
import { invalidValue, networkError } from '../base/errors.js';
import { between, type Check, checkOptionValues, flag, listOf } from '../base/options.js';
import type { IcmpRemoteInfo, IcmpSocket, Stack } from '../sockets/public.js';
import { ALL_NODES, ALL_ROUTERS, isRoutable, networkOf } from '../wire/addresses.js';
import { parseMac } from '../wire/ethernet.js';
import { type Cidr, IpAddress, parseCidr } from '../wire/IpAddress.js';
import { Icmp6Type } from '../wire/icmp.js';
import { parseName } from '../wire/names.js';
import { Ndp } from '../wire/ndp.js';
import { buildAdvertisement, isSolicitation } from '../wire/router.js';
import { findInterface, type LinkServiceOptions, linkServiceChecks } from './link.js';

/** The options of `startRouterAdvertiser`. */
export interface RouterAdvertiserOptions extends LinkServiceOptions {
  /**
   * Up to 16 networks with a prefix length of 64, such as `fd77::/64`, in which hosts create their addresses.
   * @defaultValue The /64 networks in which the interface has an address, except the link-local network.
   */
  prefixes?: readonly string[];
  /**
   * Whether hosts should use the stack as their default router. A function is called for each advertisement.
   * @defaultValue false
   */
  defaultRoute?: boolean | (() => boolean);
  /**
   * The longest time between two unsolicited advertisements, from 4,000 to 1,800,000 milliseconds.
   * @defaultValue 600,000
   */
  interval?: number;
}

/** A snapshot of a router advertiser's counters. */
export interface RouterAdvertiserCounters {
  /** The number of valid router solicitations received. */
  solicitations: number;
  /** The number of router advertisements sent. */
  advertisements: number;
  /**
   * The number of drops for each reason that has occurred:
   *
   * - `malformed`: a solicitation was invalid, or its hop limit was not 255.
   * - `sendFailed`: an advertisement could not be sent.
   */
  drops: Record<string, number>;
}

const MOST_PREFIXES = 16;
const PREFIX_LENGTH = 64;
/** The valid and preferred lifetimes of an advertised prefix, in seconds. */
const VALID = 86_400;
const PREFERRED = 14_400;
/** The minimum number of milliseconds between multicast advertisements that answer solicitations (RFC 4861, 10). */
const LEAST_GAP = 3000;

function parsePrefix(text: string): Cidr {
  const cidr = parseCidr(text);
  if (cidr.address.family === 6 && cidr.prefixLength === PREFIX_LENGTH && isRoutable(cidr.address)) {
    return { address: networkOf(cidr), prefixLength: PREFIX_LENGTH };
  }
  throw invalidValue(`Hosts make addresses only in an IPv6 network of 64 bits, like fd77::/64, and not in ${text}`);
}

const CHECKS: Record<keyof RouterAdvertiserOptions, Check> = {
  ...linkServiceChecks(6),
  prefixes: listOf(parsePrefix, MOST_PREFIXES),
  defaultRoute: (value, name) => typeof value === 'function' || flag(value, name),
  interval: between(4000, 1_800_000),
};

/**
 * Sends IPv6 router advertisements with prefixes and name servers on one link (RFC 4861, 6.2). `startRouterAdvertiser`
 * creates one. It does not keep the process alive.
 */
export class RouterAdvertiser {
  readonly #stack: Stack;
  readonly #socket: IcmpSocket;
  readonly #timer: Timer;
  readonly #options: Required<RouterAdvertiserOptions>;
  readonly #counts = { solicitations: 0, advertisements: 0 };
  readonly #drops: Counts = {};
  #toAllAt = 0;
  #closed = false;

  /** @internal */
  constructor(stack: Stack, options: RouterAdvertiserOptions) {
    checkOptionValues('A router advertiser', options, CHECKS);
    const { dns = [], search = [], defaultRoute = false, interval = 600_000, clock = systemClock } = options;
    const { name } = findInterface(stack, options.interface);
    const owned = stack.addresses().filter((entry) => entry.interface === name && entry.family === 'IPv6');
    const isLinkLocal = ({ address }: { address: string }) => IpAddress.parse(address).isLinkLocal;
    if (!owned.some(isLinkLocal))
      throw networkError('EADDRNOTAVAIL', `${name} has no link-local address to advertise from`);
    const networks = owned
      .filter((entry) => entry.prefixLength === PREFIX_LENGTH && !isLinkLocal(entry))
      .map(({ address }) => `${parsePrefix(`${address}/${PREFIX_LENGTH}`).address}/${PREFIX_LENGTH}`);
    const prefixes = [...new Set(options.prefixes ?? networks)].slice(0, MOST_PREFIXES);
    this.#stack = stack;
    this.#options = {
      interface: name,
      prefixes,
      dns: [...dns],
      search: search.map(parseName),
      defaultRoute,
      interval,
      clock,
    };
    this.#timer = clock.createTimer(() => this.advertise(), { background: true });
    this.#socket = stack.createIcmpSocket({ family: 6, types: [Icmp6Type.RouterSolicitation], interface: name });
    this.#socket.on('message', (message, remote) => this.#input(message, remote)).on('close', () => this.#stop());
    this.#socket.addMembership(`${ALL_ROUTERS[6]}`);
    this.advertise();
  }

  /** Sends an advertisement to all hosts at once. Call it when the result of a `defaultRoute` function has changed. */
  advertise(): void {
    if (this.#closed) return;
    const { clock, interval } = this.#options;
    this.#toAllAt = clock.now();
    this.#timer.arm((interval * (1 + 2 * Math.random())) / 3);
    this.#send(`${ALL_NODES[6]}`);
  }

  /** Returns a snapshot of the advertiser's counters. */
  counters(): RouterAdvertiserCounters {
    return { ...this.#counts, drops: { ...this.#drops } };
  }

  /** Stops advertising. A final advertisement withdraws the default route, but hosts keep their addresses. */
  async close(): Promise<void> {
    if (this.#closed) return;
    this.#stop();
    this.#send(`${ALL_NODES[6]}`);
    this.#socket.close();
  }

  /** Calls `close()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #stop(): void {
    this.#closed = true;
    this.#timer.cancel();
  }

  /** Answers a solicitation. A host that has an address gets a unicast answer at once (RFC 7772, 5.1). */
  #input(message: Buffer, { address, ttl }: IcmpRemoteInfo): void {
    if (ttl !== Ndp.HopLimit || !isSolicitation(message)) {
      count(this.#drops, 'malformed');
      return;
    }
    this.#counts.solicitations++;
    if (address !== '::') this.#send(address);
    else this.#timer.arm(this.#toAllAt + LEAST_GAP - this.#options.clock.now());
  }

  #send(address: string): void {
    const { interface: name, prefixes, dns, search, defaultRoute, interval } = this.#options;
    const lifetime = Math.ceil((3 * interval) / 1000);
    const routes = !this.#closed && (typeof defaultRoute === 'function' ? defaultRoute() : defaultRoute);
    const flags = { onLink: true, autonomous: true, valid: VALID, preferred: PREFERRED };
    const advertised = {
      lifetime: routes ? lifetime : 0,
      prefixes: prefixes.map((text) => ({ ...parsePrefix(text), ...flags })),
      nameServers: [{ lifetime, addresses: dns.map(IpAddress.parse) }],
      search: [{ lifetime, names: [...search] }],
    };
    try {
      const { mac, mtu } = findInterface(this.#stack, name);
      const from = this.#stack
        .addresses()
        .find((entry) => entry.interface === name && IpAddress.parse(entry.address).isLinkLocal);
      const to = { address, localAddress: from?.address, ttl: Ndp.HopLimit };
      this.#socket.send(buildAdvertisement(advertised, mac === null ? null : parseMac(mac), mtu), to);
      this.#counts.advertisements++;
    } catch {
      count(this.#drops, 'sendFailed');
    }
  }
}

/**
 * Starts sending router advertisements on one of the stack's links, so that hosts there can configure IPv6 by SLAAC. It
 * rejects with `EADDRNOTAVAIL` if the interface has no link-local address.
 */
export async function startRouterAdvertiser(
  stack: Stack,
  options: RouterAdvertiserOptions = {},
): Promise<RouterAdvertiser> {
  return new RouterAdvertiser(stack, options);
}
