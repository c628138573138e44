/**
 * Which destinations a guest may reach, whatever the policy function says.
 *
 * The gateway's address stands in for the machine's loopback. Rules know such a flow as 127.0.0.1 or ::1, so that a rule
 * for a private network does not open or close the loopback by accident of the guests' numbers. The stand-in counts only
 * for a rule that gives exactly that address, and for an `allow` beside `hostLoopback`.
 */
import { isLimitedBroadcast, isSubnetBroadcast, LOOPBACK, unmap } from '../../wire/addresses.js';
import { type Cidr, IpAddress, parseCidr } from '../../wire/IpAddress.js';
import { contains, isWithin, type Network } from '../networks.js';
import type { Flow, GatewayOptions } from '../types.js';
import { coversName, type Destination, matches, parseRule, type Rule } from './rule.js';

/** The machine itself, and what lies only on its links, such as a cloud's metadata service. */
const RESTRICTED = ['0.0.0.0/8', '127.0.0.0/8', '169.254.0.0/16', '::1/128', '::/96', 'fe80::/10'];
const NAT64 = { address: IpAddress.known('64:ff9b::'), prefixLength: 96 };

export interface Finding {
  readonly allowed: boolean;
  /** The text of the rule that decided. It is missing if no rule matched. */
  readonly rule?: string;
}

/** What is asked of the rules. */
export interface Request {
  readonly protocol: Flow['protocol'];
  readonly address: IpAddress;
  readonly port: number;
}

const UNRULED: Finding = { allowed: true };

/** An address, and the IPv4 address that a translator would make of it. */
function spellingsOf(address: IpAddress): IpAddress[] {
  return contains(NAT64, address) ? [address, IpAddress.fromBytes(address.toBytes().slice(12))] : [address];
}

export class Rules {
  /** Null if everything is allowed. */
  allow: readonly Rule[] | null = null;
  deny: readonly Rule[] = [];
  readonly #hostLoopback: boolean;
  readonly #restricted: Cidr[];

  constructor(
    options: GatewayOptions,
    private readonly networks: readonly Network[],
    /** Every name by which a guest may have found an address. */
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

  /** Whether a command asks for a port at which its 127.0.0.1 is the machine's. That needs no `allow`. */
  isHostPort({ protocol, address, port }: Request): boolean {
    return protocol === 'tcp' && address.equals(LOOPBACK[4]) && this.hostPorts.includes(port);
  }

  get isEmpty(): boolean {
    return this.allow === null && this.deny.length === 0;
  }

  /**
   * Whether a name may be looked up: some port of it may be allowed, and not all are denied. `names` are its spellings,
   * and `aliases` the other names that lead to it.
   */
  judgeName(names: readonly string[], aliases: readonly string[]): Finding {
    const all = [...names, ...aliases];
    return this.#find(
      (rule) => rule.port === null && rule.protocol === null && coversName(rule, names),
      (rule) => coversName(rule, all),
    );
  }

  /** Whether the lists let a flow pass. */
  judge(request: Request): Finding {
    if (this.isEmpty) return UNRULED;
    const applies = this.matcher(request);
    const finding = this.#find(applies, this.#hostLoopback ? this.matcher(request, true) : applies);
    return finding.rule === undefined && this.isHostPort(request) ? UNRULED : finding;
  }

  /** The `deny` that covers a destination, which is all that overrules a redirection. */
  denierOf(request: Request): string | undefined {
    return this.deny.find(this.matcher(request))?.text;
  }

  /** Returns a test of whether a rule matches. With `loosely`, any network that holds the gateway's address does. */
  matcher({ protocol, address, port }: Request, loosely = false): (rule: Rule) => boolean {
    const plain = unmap(address);
    const spellings = spellingsOf(plain);
    const names = spellings.flatMap(this.namesOf);
    const whole: Destination = { protocol, port, names, addresses: [...spellings, this.dialled(plain)] };
    if (loosely || !this.#isGateway(plain)) return (rule) => matches(rule, whole);
    const loopback = { ...whole, addresses: [this.dialled(plain)] };
    return (rule) => matches(rule, rule.networks[0]?.prefixLength === 8 * plain.byteLength ? whole : loopback);
  }

  /** The address to dial for one that the guest has asked for. Null if it is restricted, and no option lifts that. */
  resolve(request: Request): IpAddress | null {
    const asked = request.address;
    const dialled = this.dialled(asked);
    if (this.isGroup(dialled) || this.networks.some(({ dns }) => dns.equals(dialled))) return null;
    if ((this.#hostLoopback && this.#isGateway(asked)) || this.isHostPort(request)) return dialled;
    const addresses = [...spellingsOf(unmap(asked)), dialled];
    const ranges = this.#restricted.filter((range) => addresses.some((address) => contains(range, address)));
    if (ranges.length === 0) return dialled;
    // Only a rule that lies inside such a range lifts it: 0.0.0.0/0 and names do not.
    const isInside = (network: Cidr) =>
      ranges.some((range) => isWithin(network, range)) && addresses.some((address) => contains(network, address));
    const applies = this.matcher(request);
    return this.allow?.some((rule) => rule.networks.some(isInside) && applies(rule)) ? dialled : null;
  }

  isGroup(address: IpAddress): boolean {
    return address.isMulticast || isLimitedBroadcast(address) || isSubnetBroadcast(address, this.networks[0]);
  }

  /** The address that the host side connects to. */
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
