/** Writes the rule that would allow a flow or a lookup. */
import type { Gateway } from '../../gateway/Gateway.js';
import { tryParseRule } from '../../gateway/policy/rule.js';
import type { Flow } from '../../gateway/types.js';
import { isRoutable } from '../../wire/addresses.js';
import { formatEndpoint } from '../../wire/endpoint.js';
import { IpAddress } from '../../wire/IpAddress.js';

/** A guest chooses the names that it looks up, so one must not pass for `*`, an address or a rule with a port. */
export function isPlainName(name: string): boolean {
  const rule = tryParseRule(name);
  return rule?.name === name && rule.networks.length === 0 && !name.startsWith('*');
}

/** The names by which a rule can allow a flow, the latest first, or else its address. A name opens no restricted address. */
export function hostsOf({ address, names }: Flow, { ipv4, ipv6 }: Pick<Gateway, 'ipv4' | 'ipv6'>): string[] {
  if (address === ipv4.gateway) return ['127.0.0.1'];
  if (address === ipv6?.gateway) return ['::1'];
  const [plain] = address.split('%');
  const usable = isRoutable(IpAddress.parse(plain)) ? names.filter(isPlainName) : [];
  return usable.length > 0 ? usable : [plain];
}

/** Only a rule without a port matches a ping. */
export function ruleFor(host: string, { protocol, port }: Flow): string {
  return protocol === 'icmp' || port === 0 ? host : `${formatEndpoint(host, port)}/${protocol}`;
}
