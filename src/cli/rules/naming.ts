/** Builds the allow rule that would permit a given flow or DNS lookup. */
import type { Gateway } from '../../gateway/Gateway.js';
import { tryParseRule } from '../../gateway/policy/rule.js';
import type { Flow } from '../../gateway/types.js';
import { isRoutable } from '../../wire/addresses.js';
import { formatEndpoint } from '../../wire/endpoint.js';
import { IpAddress } from '../../wire/IpAddress.js';

/**
 * Returns whether `name`, read as a rule, matches only that DNS name. A guest chooses the names that it looks up, so it
 * could otherwise get a wildcard, an address or a rule with a port into a recorded or suggested rule.
 */
export function isPlainName(name: string): boolean {
  const rule = tryParseRule(name);
  return rule?.name === name && rule.networks.length === 0 && !name.startsWith('*');
}

/**
 * Returns the hosts that an allow rule could name to permit a flow: the flow's DNS names, most recent first, or its
 * address if it has no usable name. A name rule never opens a restricted address, so such a flow gets its address too.
 * The gateway's own address is returned as the loopback address that it stands for.
 */
export function hostsOf({ address, names }: Flow, { ipv4, ipv6 }: Pick<Gateway, 'ipv4' | 'ipv6'>): string[] {
  if (address === ipv4.gateway) return ['127.0.0.1'];
  if (address === ipv6?.gateway) return ['::1'];
  const [plain] = address.split('%');
  const usable = isRoutable(IpAddress.parse(plain)) ? names.filter(isPlainName) : [];
  return usable.length > 0 ? usable : [plain];
}

/**
 * Returns the rule that allows a flow to `host`. A ping gets the bare host, since a rule with a port never matches it.
 */
export function ruleFor(host: string, { protocol, port }: Flow): string {
  return protocol === 'icmp' || port === 0 ? host : `${formatEndpoint(host, port)}/${protocol}`;
}
