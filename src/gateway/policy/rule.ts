/** Parses a rule, and matches it against destinations and other rules. */
import { invalidValue } from '../../base/errors.js';
import { isMapped, unmap } from '../../wire/addresses.js';
import { splitPort } from '../../wire/endpoint.js';
import { type Cidr, type IpAddress, parseCidr } from '../../wire/IpAddress.js';
import { nameMatches, parseNamePattern } from '../../wire/names.js';
import { contains, isWithin } from '../networks.js';
import type { Flow } from '../types.js';
import { respellings } from './respell.js';

/** A parsed rule. Without networks and a name it matches every host, and a null port or protocol matches any. */
export interface Rule {
  /** The rule as the user wrote it, without surrounding white space. */
  readonly text: string;
  readonly networks: readonly Cidr[];
  readonly name: string | null;
  readonly port: number | null;
  readonly protocol: 'tcp' | 'udp' | null;
}

/** The destination of a flow, with every address and name by which a rule can match it. */
export interface Destination {
  readonly protocol: Flow['protocol'];
  readonly port: number;
  readonly addresses: readonly IpAddress[];
  readonly names: readonly string[];
}

const LOCALHOST = ['127.0.0.0/8', '::1/128'];
const FORMS = '192.0.2.1, 192.0.2.0/24:80, [2001:db8::/32]:443, example.test, *.example.test:443/tcp or *:443';

function parseNetwork(text: string): Cidr {
  const { address, prefixLength } = parseCidr(text.includes('/') ? text : `${text}/${text.includes(':') ? 128 : 32}`);
  const mapped = isMapped(address) && prefixLength >= 96;
  return mapped ? { address: unmap(address), prefixLength: prefixLength - 96 } : { address, prefixLength };
}

function parseHost(host: string): Pick<Rule, 'networks' | 'name'> {
  if (host === '*') return { networks: [], name: null };
  // No host name ends in a number, so 10.1 and 0x7f000001 are rejected as invalid addresses, and not taken for names.
  if (/[:/]|(^|\.)(\d+|0x[\da-f]*)\.?$/i.test(host)) return { networks: [parseNetwork(host)], name: null };
  const name = parseNamePattern(host);
  return { networks: name === 'localhost' ? LOCALHOST.map(parseCidr) : [], name };
}

export function tryParseRule(given: string): Rule | null {
  try {
    const text = given.trim();
    const [, rest, protocol] = /^(?!-)(.*?)(?:\/(tcp|udp))?$/is.exec(text) as string[];
    const { host, port } = splitPort(rest);
    return { text, ...parseHost(host), port, protocol: (protocol?.toLowerCase() ?? null) as Rule['protocol'] };
  } catch {
    return null;
  }
}

/** Parses a rule, or throws `ERR_INVALID_ARG_VALUE`. The message suggests the right spelling if it can be guessed. */
export function parseRule(given: string): Rule {
  const rule = tryParseRule(given);
  if (rule !== null) return rule;
  const text = String(given).trim();
  const isRule = (each: string) => tryParseRule(each) !== null;
  const words = text.split(/[\s,;]+/).filter(Boolean);
  const [guess] = respellings(text).filter(isRule);
  let remedy = `write it like ${FORMS}`;
  if (guess !== undefined) remedy = `write it as ${guess}`;
  else if (words.length > 1 && words.every(isRule)) remedy = `give ${words.join(' and ')} as rules of their own`;
  else if (/^[.~]{0,2}\//.test(text)) remedy = 'for a file of rules, use --allow-file';
  else if (text.startsWith('-')) remedy = 'it looks like a flag, so the rule before it may be missing';
  throw invalidValue(`"${String(given)}" is not a rule; ${remedy}`);
}

export function isForEveryHost({ networks, name }: Rule): boolean {
  return networks.length === 0 && name === null;
}

export function coversName(rule: Rule, names: readonly string[]): boolean {
  const { name } = rule;
  return isForEveryHost(rule) || (name !== null && names.some((each) => nameMatches(name, each)));
}

export function matches(rule: Rule, { protocol, port, addresses, names }: Destination): boolean {
  if ((rule.port ?? port) !== port || (rule.protocol ?? protocol) !== protocol) return false;
  return coversName(rule, names) || rule.networks.some((network) => addresses.some((each) => contains(network, each)));
}

/** Whether `outer` matches every destination that `inner` matches. */
export function covers(outer: Rule, inner: Rule): boolean {
  if ((outer.port ?? inner.port) !== inner.port || (outer.protocol ?? inner.protocol) !== inner.protocol) return false;
  if (isForEveryHost(outer)) return true;
  if (inner.networks.length > 0) return inner.networks.every((one) => outer.networks.some((all) => isWithin(one, all)));
  return outer.name !== null && inner.name !== null && nameMatches(outer.name, inner.name);
}
