/** The guests' IPv4 and IPv6 networks. Their addresses are laid out as in QEMU's user-mode networking. */
import { invalidValue } from '../base/errors.js';
import { addressAfter, isRoutable, networkOf } from '../wire/addresses.js';
import { type Cidr, type IpAddress, parseCidr } from '../wire/IpAddress.js';
import { IpLimit } from '../wire/ip-header.js';
import type { GatewayNetwork, GatewayOptions } from './types.js';

const DEFAULT_NETWORK = { 4: '10.0.2.0/24', 6: 'fd74:6170:6b69::/64' };

export interface Network extends Cidr {
  readonly gateway: IpAddress;
  readonly dns: IpAddress;
  readonly guest: IpAddress;
}

export function parseNetwork(family: 4 | 6, text = DEFAULT_NETWORK[family]): Network {
  const cidr = parseCidr(text);
  const { prefixLength } = cidr;
  const address = networkOf(cidr);
  const fits = family === 4 ? prefixLength >= 8 && prefixLength <= 27 : prefixLength === 64;
  if (address.family !== family || !fits || !isRoutable(address)) {
    const size = family === 4 ? '8 to 27 bits' : '64 bits';
    throw invalidValue(
      `The guests need an IPv${family} network of ${size}, like ${DEFAULT_NETWORK[family]}, and not ${text}`,
    );
  }
  const [gateway, dns, guest] = [2, 3, family === 4 ? 15 : 0x15].map((offset) => addressAfter(address, offset));
  return { address, prefixLength, gateway, dns, guest };
}

/** Returns the IPv4 network, followed by the IPv6 network unless IPv6 is turned off or the MTU is too small for it. */
export function networksOf({ network, network6 }: GatewayOptions, mtu: number): Network[] {
  const ipv4 = parseNetwork(4, network);
  return network6 === false || mtu < IpLimit.Ipv6Mtu ? [ipv4] : [ipv4, parseNetwork(6, network6)];
}

export function describeNetwork({ gateway, dns, guest, prefixLength }: Network): GatewayNetwork {
  return Object.freeze({ gateway: `${gateway}`, dns: `${dns}`, guest: `${guest}`, prefixLength });
}

export function contains({ address, prefixLength }: Cidr, candidate: IpAddress): boolean {
  return candidate.sharesPrefix(address, prefixLength);
}

export function isWithin(inner: Cidr, outer: Cidr): boolean {
  return inner.prefixLength >= outer.prefixLength && contains(outer, inner.address);
}

/**
 * Returns the address under which a guest sees an outside host. A guest could not reply to a loopback address, to an
 * address of the other IP version or to an address in its own network, so those hosts appear as the gateway.
 */
export function shownAddress(address: IpAddress, network: Network): IpAddress {
  const keeps = address.family === network.address.family && isRoutable(address) && !contains(network, address);
  return keeps ? address : network.gateway;
}
