import type { Timer } from '../../base/clock.js';
import { networkError } from '../../base/errors.js';
import type { InterfaceAddress } from '../../stack/ip/InterfaceAddress.js';
import type { IpInterface } from '../../stack/ip/IpInterface.js';
import { ALL_ROUTERS, isRoutable, UNSPECIFIED } from '../../wire/addresses.js';
import { IpAddress } from '../../wire/IpAddress.js';
import { Icmp6Type } from '../../wire/icmp.js';
import { Ndp } from '../../wire/ndp.js';
import { type AdvertisedPrefix, buildSolicitation, parseAdvertisement } from '../../wire/router.js';
import { type IcmpRemoteInfo, IcmpSocket } from '../IcmpSocket.js';
import { type LearnedRoute, LearnedRoutes } from './LearnedRoutes.js';
import { FOREVER, Most } from './lease.js';

const MOST_ADDRESSES = 16;
/** The milliseconds between router solicitations, which double until a router answers (RFC 7559). */
const FIRST_WAIT = 4000;
const LONGEST_WAIT = 3_600_000;
/** An advertisement cannot reduce an address's remaining lifetime below two hours (RFC 4862, 5.5.3). */
const TWO_HOURS = 7_200_000;
const PREFIX_LENGTH = 64;
const NEVER = Number.POSITIVE_INFINITY;

type Table<Value> = Map<string, { value: Value; endsAt: number }>;

interface Formed {
  readonly entry: InterfaceAddress;
  preferredUntil: number;
}

/** Learns addresses, routes and name servers from router advertisements (RFC 4862; RFC 4861, 6.3; RFC 8106). */
export class SlaacClient {
  readonly #socket: IcmpSocket;
  readonly #solicit: Timer;
  readonly #expire: Timer;
  readonly #installed: LearnedRoutes;
  readonly #routes: Table<LearnedRoute> = new Map();
  readonly #addresses: Table<Formed> = new Map();
  readonly #servers: Table<string> = new Map();
  readonly #search: Table<string> = new Map();
  #wait = FIRST_WAIT;

  constructor(
    private readonly via: IpInterface,
    private readonly dadWait: number,
    private readonly changed: () => void,
  ) {
    const { host, link } = via;
    this.#socket = new IcmpSocket(host, { family: 6, types: [Icmp6Type.RouterAdvertisement], interface: link.name });
    this.#socket.on('message', (message, remote) => this.#input(message, remote));
    this.#solicit = host.clock.createTimer(() => this.#ask(), { background: true });
    this.#expire = host.clock.createTimer(() => this.#update(), { background: true });
    this.#installed = new LearnedRoutes(via);
    this.#ask();
  }

  get isConfigured(): boolean {
    return [...this.#addresses.values()].some(({ value }) => this.via.owns(value.entry.address));
  }

  get servers(): string[] {
    return [...this.#servers.keys()];
  }

  get search(): string[] {
    return [...this.#search.keys()];
  }

  linkArrived(): void {
    this.#wait = FIRST_WAIT;
    this.#ask();
  }

  close(): void {
    this.#solicit.cancel();
    this.#expire.cancel();
    this.#socket.close();
  }

  #ask(): void {
    const { via } = this;
    this.#solicit.arm(this.#wait);
    this.#wait = Math.min(LONGEST_WAIT, 2 * this.#wait);
    try {
      const to = { address: ALL_ROUTERS[6].toString(), ttl: Ndp.HopLimit };
      this.#socket.send(buildSolicitation(via.isEthernet ? via.mac : null), to);
    } catch (error) {
      via.host.logger.debug({ error: (error as Error).message }, 'A router solicitation was not sent');
    }
  }

  #input(message: Buffer, { address, ttl }: IcmpRemoteInfo): void {
    const router = IpAddress.parse(address.split('%')[0]);
    const advertised = ttl === Ndp.HopLimit && router.isLinkLocal ? parseAdvertisement(message) : null;
    if (advertised === null) {
      this.via.host.drop(null, 'ndpMalformed');
      return;
    }
    if (advertised.lifetime > 0 || advertised.prefixes.length > 0) this.#solicit.cancel();
    const byDefault = { address: UNSPECIFIED[6], prefixLength: 0, gateway: router };
    this.#note(this.#routes, Most.Routes, address, byDefault, advertised.lifetime);
    for (const prefix of advertised.prefixes) {
      if (!isRoutable(prefix.address)) continue;
      const key = `${prefix.address}/${prefix.prefixLength}`;
      if (prefix.onLink) this.#note(this.#routes, Most.Routes, key, { ...prefix, gateway: null }, prefix.valid);
      if (prefix.autonomous && prefix.prefixLength === PREFIX_LENGTH && prefix.preferred <= prefix.valid) {
        this.#form(key, prefix);
      }
    }
    for (const { lifetime, addresses } of advertised.nameServers) {
      for (const server of addresses.filter((each) => isRoutable(each) || each.isLinkLocal)) {
        const text = server.isLinkLocal ? `${server}%${this.via.link.name}` : server.toString();
        this.#note(this.#servers, Most.NameServers, text, text, lifetime);
      }
    }
    for (const { lifetime, names } of advertised.search) {
      for (const name of names) this.#note(this.#search, Most.Domains, name, name, lifetime);
    }
    this.#update();
  }

  #after(seconds: number): number {
    return seconds === FOREVER ? NEVER : this.via.host.clock.now() + 1000 * seconds;
  }

  #note<Value>(table: Table<Value>, most: number, key: string, value: Value, lifetime: number): void {
    if (lifetime === 0) table.delete(key);
    else if (table.has(key) || table.size < most) table.set(key, { value, endsAt: this.#after(lifetime) });
    else this.via.host.drop(null, 'slaacTableFull');
  }

  /**
   * Creates an address in an advertised prefix, or updates its lifetimes. The address has the same interface identifier
   * as the link-local address. An address that turned out to be a duplicate is not tried again until its lifetime has
   * expired.
   */
  #form(key: string, prefix: AdvertisedPrefix): void {
    const { via } = this;
    const known = this.#addresses.get(key);
    if (known !== undefined) {
      known.endsAt = Math.max(this.#after(prefix.valid), Math.min(known.endsAt, via.host.clock.now() + TWO_HOURS));
      known.value.preferredUntil = this.#after(prefix.preferred);
      return;
    }
    const address = via.addresses.find((entry) => entry.address.isLinkLocal)?.address.clone();
    if (address === undefined || prefix.valid === 0) return;
    address.w0 = prefix.address.w0;
    address.w1 = prefix.address.w1;
    if (via.find(address) !== null) return;
    if (this.#addresses.size === MOST_ADDRESSES || !via.hasRoomForAddress) {
      via.host.drop(null, 'slaacTableFull');
      return;
    }
    const cidr = { address, prefixLength: prefix.onLink ? PREFIX_LENGTH : 128 };
    via.addAddress(cidr, this.dadWait).then(this.changed, this.changed);
    const entry = via.find(address);
    if (entry === null) return;
    const value = { entry, preferredUntil: this.#after(prefix.preferred) };
    this.#addresses.set(key, { value, endsAt: this.#after(prefix.valid) });
  }

  /** Removes expired entries, installs the remaining routes, and sets the timer for the next expiry. */
  #update(): void {
    const { via } = this;
    const now = via.host.clock.now();
    let next = NEVER;
    for (const { value, endsAt } of this.#addresses.values()) {
      const { entry, preferredUntil } = value;
      entry.deprecated = preferredUntil <= now;
      if (!entry.deprecated) next = Math.min(next, preferredUntil);
      if (endsAt > now || via.find(entry.address) !== entry) continue;
      via.removeAddress(entry, networkError('EADDRNOTAVAIL', `The address ${entry.address} has expired`));
    }
    for (const table of [this.#routes, this.#addresses, this.#servers, this.#search]) {
      for (const [key, { endsAt }] of table) {
        if (endsAt <= now) table.delete(key);
        else next = Math.min(next, endsAt);
      }
    }
    via.host.generation++;
    this.#installed.set([...this.#routes.values()].map(({ value }) => value));
    if (next === NEVER) this.#expire.cancel();
    else this.#expire.arm(next - now);
    this.changed();
  }
}
