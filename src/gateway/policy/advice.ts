/** Finds the rules that are well formed, but that can never match or are likely to be mistyped. */
import { isIPv6 } from 'node:net';
import { LOOPBACK, networkOf } from '../../wire/addresses.js';
import { formatEndpoint } from '../../wire/endpoint.js';
import { type Cidr, parseCidr } from '../../wire/IpAddress.js';
import { Most } from '../limits.js';
import { contains, isWithin, type Network } from '../networks.js';
import type { GatewayOptions } from '../types.js';
import type { HostsFile } from './HostsFile.js';
import type { Rules } from './Rules.js';
import { fromWildAddress } from './respell.js';
import { covers, isForEveryHost, type Rule } from './rule.js';

const GROUPS = ['224.0.0.0/4', '255.255.255.255/32', 'ff00::/8'];
const WORDS: Record<string, string> = { all: '*', any: '*', tcp: '*/tcp', udp: '*/udp' };
/** Matches text that ends in a common port. An IPv6 address with such an ending has probably lost its brackets. */
const USUAL_PORT = /^(.*):(22|80|443|3000|5432|6379|8000|8080|8443)$/;

interface Setting {
  readonly rules: Rules;
  readonly options: GatewayOptions;
  readonly networks: readonly Network[];
  readonly hosts: HostsFile | null;
}

/** Formats a rule for `host` that has the port and the protocol of the given rule. */
function spell(host: string, { port, protocol }: Rule): string {
  const endpoint = port === null ? host : formatEndpoint(host, port);
  return protocol === null ? endpoint : `${endpoint}/${protocol}`;
}

function adviseOnName(rule: Rule, name: string, { hosts }: Setting): string | null {
  if (Object.hasOwn(WORDS, name))
    return `is taken for a host's name. For every host, write ${spell('*', rule)}${WORDS[name].slice(1)}`;
  if (/^\d+\.\d+\.\d+\.[^.]+$|^\d+\.\d+(\.x)+$/.test(name)) {
    const [network = '192.0.2.0/24'] = fromWildAddress(name);
    return `is taken for a host's name. Write an address with digits only, and a range like ${spell(network, rule)}`;
  }
  if (/\.(txt|rules|list|conf)$/.test(name)) return "is taken for a host's name. For a file of rules, use --allow-file";
  if (!hosts?.isOnlyLoopback(name)) return null;
  const remedy = `For the machine's loopback, write ${spell('127.0.0.1', rule)}`;
  return `can never match, since /etc/hosts gives that name a loopback address, which is the command's own. ${remedy}`;
}

function adviseOnSpelling(rule: Rule, network: Cidr): string | null {
  const { address, prefixLength } = network;
  const [, host, port] = USUAL_PORT.exec(rule.text.replace(/\/(tcp|udp)$/i, '')) ?? [];
  if (isIPv6(host)) return `is taken for an address without a port. For port ${port}, write [${host}]:${port}`;
  if (address.isUnspecified && prefixLength === 8 * address.byteLength) {
    return `is taken for one address, which no flow has. For every address, write ${spell(`${address}/0`, rule)}`;
  }
  if (networkOf(network).equals(address)) return null;
  const whole = spell(`${networkOf(network)}/${prefixLength}`, rule);
  return `covers all of ${whole}. For the one host, write ${spell(`${address}`, rule)}`;
}

function adviseOnNetwork(rule: Rule, network: Cidr, isAllow: boolean, { networks, options }: Setting): string | null {
  const { address, prefixLength } = network;
  const own = networks.find((each) => isWithin(network, each));
  const isStandIn = prefixLength === 8 * address.byteLength || (isAllow && options.hostLoopback);
  if (own !== undefined && !(isStandIn && contains(network, own.gateway))) {
    const loopback = `For the machine's loopback, write ${spell(`${LOOPBACK[address.family]}`, rule)}`;
    return `can never match, since it lies in the guests' own network. ${loopback}; for a real network with these addresses, give the guests another with --network`;
  }
  // The remaining warnings are for `allow` only, because denying an unreachable destination does no harm.
  if (!isAllow) return null;
  if (GROUPS.some((group) => isWithin(network, parseCidr(group)))) {
    return 'can never match, since broadcasts and multicasts are not relayed';
  }
  if (address.family === 6 && networks.length === 1) return 'can never match, since the guests have no IPv6';
  if (!address.isLoopback || contains(network, LOOPBACK[address.family])) return null;
  return `can never match, since a guest reaches only one address of the machine's loopback. Write ${spell('127.0.0.1', rule)}`;
}

function adviseOnRule(rule: Rule, isAllow: boolean, setting: Setting): string | null {
  const { allow, deny } = setting.rules;
  const mayCompare = isAllow && (allow?.length ?? 0) * deny.length <= Most.RulePairs;
  const denier = mayCompare ? deny.find((outer) => covers(outer, rule)) : undefined;
  if (denier !== undefined) {
    return `can never match, since --deny ${denier.text} covers it and a denial wins. With any --allow, all else is denied already`;
  }
  const [network] = rule.networks;
  if (network === undefined) return rule.name === null ? null : adviseOnName(rule, rule.name, setting);
  return adviseOnSpelling(rule, network) ?? adviseOnNetwork(rule, network, isAllow, setting);
}

/** Whether `hostLoopback` is set but has no effect, because no `allow` rule can match the loopback. */
function isLoopbackShutOut({ rules, options, networks, hosts }: Setting): boolean {
  if (!options.hostLoopback || rules.allow === null) return false;
  const standIns = networks.map(({ gateway }) => gateway);
  const given = Object.values(options.dns?.hosts ?? {}).flat();
  const hasName = standIns.some((each) => given.includes(`${each}`) || hosts?.namesOf(`${each}`).length);
  const addresses = [...standIns, LOOPBACK[4], LOOPBACK[6]];
  const opens = (rule: Rule) =>
    isForEveryHost(rule) ||
    (hasName && rule.name !== null) ||
    rule.networks.some((network) => addresses.some((address) => contains(network, address)));
  return !rules.allow.some(opens);
}

/** Returns a warning for each doubtful rule. The warnings name each option by its command-line flag. */
export function adviceOn(setting: Setting): string[] {
  const { allow, deny } = setting.rules;
  const about = (flag: string, list: readonly Rule[]) =>
    list.flatMap((rule) => {
      const advice = adviseOnRule(rule, list === allow, setting);
      return advice === null ? [] : `${flag} ${rule.text} ${advice}`;
    });
  const shutOut =
    '--host-loopback opens nothing, since no --allow covers the loopback. Add --allow 127.0.0.1, or --allow 127.0.0.1:PORT';
  return [...about('--allow', allow ?? []), ...about('--deny', deny), ...(isLoopbackShutOut(setting) ? [shutOut] : [])];
}
