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

export interface RouterAdvertiserOptions extends LinkServiceOptions {
  /** The /64 networks in which hosts make addresses. By default those in which the interface has one. */
  prefixes?: readonly string[];
  /** Whether hosts are to route everything by way of the stack; a function is asked each time. Default false. */
  defaultRoute?: boolean | (() => boolean);
  /** The most milliseconds between two advertisements. Default 600,000. */
  interval?: number;
}

export interface RouterAdvertiserCounters {
  solicitations: number;
  advertisements: number;
  drops: Record<string, number>;
}

const MOST_PREFIXES = 16;
const PREFIX_LENGTH = 64;
/** Seconds. */
const VALID = 86_400;
const PREFERRED = 14_400;
/** The least milliseconds between answers that go to all hosts (RFC 4861, 10). */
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

/** Advertises prefixes and name servers on one link (RFC 4861, 6.2). It keeps no process alive. */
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

  /** Tells all hosts now, as is due when `defaultRoute` has changed. */
  advertise(): void {
    if (this.#closed) return;
    const { clock, interval } = this.#options;
    this.#toAllAt = clock.now();
    this.#timer.arm((interval * (1 + 2 * Math.random())) / 3);
    this.#send(`${ALL_NODES[6]}`);
  }

  counters(): RouterAdvertiserCounters {
    return { ...this.#counts, drops: { ...this.#drops } };
  }

  /** Takes the default route back. Hosts keep their addresses. */
  async close(): Promise<void> {
    if (this.#closed) return;
    this.#stop();
    this.#send(`${ALL_NODES[6]}`);
    this.#socket.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #stop(): void {
    this.#closed = true;
    this.#timer.cancel();
  }

  /** A host that has an address gets an answer of its own, at once (RFC 7772, 5.1). */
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

/** Lets the hosts on one of the stack's links configure themselves for IPv6. */
export async function startRouterAdvertiser(
  stack: Stack,
  options: RouterAdvertiserOptions = {},
): Promise<RouterAdvertiser> {
  return new RouterAdvertiser(stack, options);
}
