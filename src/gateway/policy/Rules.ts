/**
 * The `allow` and `deny` rules and the restricted ranges, which limit where a guest may connect before the policy is
 * asked.
 *
 * A guest reaches the host machine's loopback by connecting to the gateway's address. The rules match such a flow as
 * 127.0.0.1 or ::1, so that a rule for a private network such as 10.0.0.0/8 does not open or close the loopback merely
 * because the guests' addresses lie in that network. The gateway's address itself is matched in only two cases: by a
 * rule for exactly that address, and by an `allow` rule when `hostLoopback` is set.
 */
import { isLimitedBroadcast, isSubnetBroadcast, LOOPBACK, unmap } from '../../wire/addresses.js';
import { type Cidr, IpAddress, parseCidr } from '../../wire/IpAddress.js';
import { contains, isWithin, type Network } from '../networks.js';
import type { Flow, GatewayOptions } from '../types.js';
import { coversName, type Destination, matches, parseRule, type Rule } from './rule.js';

/**
 * The ranges that are denied by default: the host machine itself, and link-local hosts such as a cloud's metadata
 * service.
 */
const RESTRICTED = ['0.0.0.0/8', '127.0.0.0/8', '169.254.0.0/16', '::1/128', '::/96', 'fe80::/10'];
const NAT64 = { address: IpAddress.known('64:ff9b::'), prefixLength: 96 };

export interface Finding {
  readonly allowed: boolean;
  /** The text of the rule that decided. It is missing if no rule matched. */
  readonly rule?: string;
}

/** The destination that the rules are asked about. */
export interface Request {
  readonly protocol: Flow['protocol'];
  readonly address: IpAddress;
  readonly port: number;
}

const UNRULED: Finding = { allowed: true };

/** Returns the address, followed by the IPv4 address that it embeds if it lies in the NAT64 prefix. */
function spellingsOf(address: IpAddress): IpAddress[] {
  return contains(NAT64, address) ? [address, IpAddress.fromBytes(address.toBytes().slice(12))] : [address];
}

export class Rules {
  /** The `allow` rules, or null if none were given. An empty list denies everything. */
  allow: readonly Rule[] | null = null;
  deny: readonly Rule[] = [];
  readonly #hostLoopback: boolean;
  readonly #restricted: Cidr[];

  constructor(
    options: GatewayOptions,
    private readonly networks: readonly Network[],
    /** Returns every name by which a guest may have found an address. */
    private readonly namesOf: (address: IpAddress) => readonly string[],
    private readonly hostPorts: readonly number[] = [],
  ) {
    this.replace(options);
    this.#hostLoopback = options.hostLoopback ?? false;
    this.#restricted = [...networks, ...RESTRICTED.map(parseCidr)];
  }

  replace({ allow, deny = [] }: Pick<GatewayOptions, 'allow' | 'deny'>): void {
    this.allow = allow?.map(parseRule) ?? null;
    this.deny = deny.map(parseRule);
  }

  /** Whether the request is for one of the `hostPorts` on a command's 127.0.0.1. Such a flow needs no `allow` rule. */
  isHostPort({ protocol, address, port }: Request): boolean {
    return protocol === 'tcp' && address.equals(LOOPBACK[4]) && this.hostPorts.includes(port);
  }

  get isEmpty(): boolean {
    return this.allow === null && this.deny.length === 0;
  }

  /**
   * Decides whether a name may be looked up. It may if no `deny` rule matches it on all ports and protocols, and an
   * `allow` rule, if there are any, matches it on some port. `names` are the spellings of the name. `aliases` are the
   * names whose CNAMEs lead to it, and count only for `allow`.
   */
  judgeName(names: readonly string[], aliases: readonly string[]): Finding {
    const all = [...names, ...aliases];
    return this.#find(
      (rule) => rule.port === null && rule.protocol === null && coversName(rule, names),
      (rule) => coversName(rule, all),
    );
  }

  /** Decides whether the `allow` and `deny` rules let a flow pass. */
  judge(request: Request): Finding {
    if (this.isEmpty) return UNRULED;
    const applies = this.matcher(request);
    const finding = this.#find(applies, this.#hostLoopback ? this.matcher(request, true) : applies);
    return finding.rule === undefined && this.isHostPort(request) ? UNRULED : finding;
  }

  /** Returns the `deny` rule that matches a destination, if any. The target of a redirection needs no `allow` rule. */
  denierOf(request: Request): string | undefined {
    return this.deny.find(this.matcher(request))?.text;
  }

  /**
   * Returns a function that tests whether a rule matches the request. With `loosely`, a flow to the gateway's address
   * also matches a rule for any network that contains that address.
   */
  matcher({ protocol, address, port }: Request, loosely = false): (rule: Rule) => boolean {
    const plain = unmap(address);
    const spellings = spellingsOf(plain);
    const names = spellings.flatMap(this.namesOf);
    const whole: Destination = { protocol, port, names, addresses: [...spellings, this.dialled(plain)] };
    if (loosely || !this.#isGateway(plain)) return (rule) => matches(rule, whole);
    const loopback = { ...whole, addresses: [this.dialled(plain)] };
    return (rule) => matches(rule, rule.networks[0]?.prefixLength === 8 * plain.byteLength ? whole : loopback);
  }

  /** Returns the address to connect to for a guest's request, or null if it is restricted and no option opens it. */
  resolve(request: Request): IpAddress | null {
    const asked = request.address;
    const dialled = this.dialled(asked);
    if (this.isGroup(dialled) || this.networks.some(({ dns }) => dns.equals(dialled))) return null;
    if ((this.#hostLoopback && this.#isGateway(asked)) || this.isHostPort(request)) return dialled;
    const addresses = [...spellingsOf(unmap(asked)), dialled];
    const ranges = this.#restricted.filter((range) => addresses.some((address) => contains(range, address)));
    if (ranges.length === 0) return dialled;
    // Only an `allow` rule that lies inside the restricted range opens it. A name or 0.0.0.0/0 does not.
    const isInside = (network: Cidr) =>
      ranges.some((range) => isWithin(network, range)) && addresses.some((address) => contains(network, address));
    const applies = this.matcher(request);
    return this.allow?.some((rule) => rule.networks.some(isInside) && applies(rule)) ? dialled : null;
  }

  /** Whether the address is a multicast or broadcast address, which is never relayed. */
  isGroup(address: IpAddress): boolean {
    return address.isMulticast || isLimitedBroadcast(address) || isSubnetBroadcast(address, this.networks[0]);
  }

  /** Returns the address that the host side connects to: the loopback for the gateway's or the unspecified address. */
  dialled(given: IpAddress): IpAddress {
    const address = unmap(given);
    return address.isUnspecified || this.#isGateway(address) ? LOOPBACK[address.family] : address;
  }

  #find(denies: (rule: Rule) => boolean, allows: (rule: Rule) => boolean): Finding {
    const denier = this.deny.find(denies);
    if (denier !== undefined) return { allowed: false, rule: denier.text };
    if (this.allow === null) return UNRULED;
    const allower = this.allow.find(allows);
    return allower === undefined ? { allowed: false } : { allowed: true, rule: allower.text };
  }

  #isGateway(address: IpAddress): boolean {
    return this.networks.some(({ gateway }) => gateway.equals(address));
  }
}
