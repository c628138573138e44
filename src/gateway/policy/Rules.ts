/** Which destinations a guest may reach, whatever the policy function says. */
import { invalidValue } from '../../base/errors.js';
import { isLimitedBroadcast, isMapped, isSubnetBroadcast, LOOPBACK, unmap } from '../../wire/addresses.js';
import { splitPort } from '../../wire/endpoint.js';
import { type Cidr, IpAddress, parseCidr } from '../../wire/IpAddress.js';
import { nameMatches, parseNamePattern } from '../../wire/names.js';
import { contains, type Network } from '../networks.js';
import type { GatewayOptions } from '../types.js';

/** Without a network or a name, it is for every destination. */
interface Rule {
  readonly network?: Cidr;
  readonly name?: string;
  readonly port: number | null;
}

/** The machine itself, and what lies only on its links, such as a cloud's metadata service. */
const RESTRICTED = ['0.0.0.0/8', '127.0.0.0/8', '169.254.0.0/16', '::1/128', '::/96', 'fe80::/10'];
const NAT64 = { address: IpAddress.known('64:ff9b::'), prefixLength: 96 };

function parseRuleNetwork(text: string): Cidr {
  const { address, prefixLength } = parseCidr(text.includes('/') ? text : `${text}/${text.includes(':') ? 128 : 32}`);
  const mapped = isMapped(address) && prefixLength >= 96;
  return mapped ? { address: unmap(address), prefixLength: prefixLength - 96 } : { address, prefixLength };
}

export function parseRule(text: string): Rule {
  try {
    const { host, port } = splitPort(text.trim());
    if (host === '*') return { port };
    // No name ends in a number, so 10.1 and 0x7f000001 are wrong addresses.
    const isAddress = /[:/]|(^|\.)(\d+|0x[\da-f]*)\.?$/i.test(host);
    return isAddress ? { network: parseRuleNetwork(host), port } : { name: parseNamePattern(host), port };
  } catch {
    const forms = '192.0.2.1, 192.0.2.0/24:80, [2001:db8::/32]:443, example.test, *.example.test:443 or *:443';
    throw invalidValue(`"${String(text)}" is not a rule; write it like ${forms}`);
  }
}

/** An address, and the IPv4 address that a translator would make of it. */
function spellingsOf(address: IpAddress): IpAddress[] {
  return contains(NAT64, address) ? [address, IpAddress.fromBytes(address.toBytes().slice(12))] : [address];
}

function matches(rule: Rule, addresses: readonly IpAddress[], port: number, names: readonly string[]): boolean {
  const { network, name } = rule;
  if (rule.port !== null && rule.port !== port) return false;
  if (network !== undefined) return addresses.some((address) => contains(network, address));
  return name === undefined || names.some((each) => nameMatches(name, each));
}

export class Rules {
  /** Null if everything is allowed. */
  readonly #allow: Rule[] | null;
  readonly #deny: Rule[];
  readonly #hostLoopback: boolean;
  readonly #restricted: Cidr[];

  constructor(
    { allow, deny = [], hostLoopback = false }: GatewayOptions,
    private readonly networks: readonly Network[],
  ) {
    this.#allow = allow?.map(parseRule) ?? null;
    this.#deny = deny.map(parseRule);
    this.#hostLoopback = hostLoopback;
    this.#restricted = [...networks, ...RESTRICTED.map(parseCidr)];
  }

  /** Whether a name may be looked up: some port of it may be allowed, and not all are denied. */
  permitsName(name: string): boolean {
    const covers = (rule: Rule) => rule.network === undefined && matches(rule, [], rule.port ?? 0, [name]);
    return !this.#deny.some((rule) => rule.port === null && covers(rule)) && (this.#allow?.some(covers) ?? true);
  }

  /** Whether the lists let a flow pass. They see both the address that was asked for and the one that is dialled. */
  permits(asked: IpAddress, port: number, names: readonly string[]): boolean {
    if (this.#allow === null && this.#deny.length === 0) return true;
    const addresses = this.#aliasesOf(asked);
    const applies = (rule: Rule) => matches(rule, addresses, port, names);
    return !this.#deny.some(applies) && (this.#allow?.some(applies) ?? true);
  }

  /** The address to dial for one that the guest has asked for. Null if it is restricted, and no option lifts that. */
  resolve(asked: IpAddress, port: number): IpAddress | null {
    const dialled = this.#dialled(asked);
    if (this.isGroup(dialled) || this.networks.some(({ dns }) => dns.equals(dialled))) return null;
    if (this.#hostLoopback && this.#isGateway(asked)) return dialled;
    const addresses = this.#aliasesOf(asked);
    const ranges = this.#restricted.filter((range) => addresses.some((address) => contains(range, address)));
    // Only a rule that lies inside such a range lifts it: 0.0.0.0/0 and names do not.
    const isInside = ({ address, prefixLength }: Cidr) =>
      ranges.some((range) => prefixLength >= range.prefixLength && contains(range, address));
    const lifts = (rule: Rule) =>
      rule.network !== undefined && isInside(rule.network) && matches(rule, addresses, port, []);
    return ranges.length === 0 || this.#allow?.some(lifts) ? dialled : null;
  }

  /** As `resolve`, for a destination that the policy function has chosen. Only `deny` overrules it. */
  resolveChosen(chosen: IpAddress, port: number): IpAddress | null {
    const addresses = this.#aliasesOf(chosen);
    const dialled = this.#dialled(chosen);
    return this.isGroup(dialled) || this.#deny.some((rule) => matches(rule, addresses, port, [])) ? null : dialled;
  }

  isGroup(address: IpAddress): boolean {
    return address.isMulticast || isLimitedBroadcast(address) || isSubnetBroadcast(address, this.networks[0]);
  }

  #isGateway(address: IpAddress): boolean {
    return this.networks.some(({ gateway }) => gateway.equals(address));
  }

  #dialled(given: IpAddress): IpAddress {
    const address = unmap(given);
    return address.isUnspecified || this.#isGateway(address) ? LOOPBACK[address.family] : address;
  }

  #aliasesOf(address: IpAddress): IpAddress[] {
    return [...spellingsOf(unmap(address)), this.#dialled(address)];
  }
}
