/** Parses and validates the addresses and routes that users give, and applies them to the IP layer. */

import { wholeNumber } from '../base/checks.js';
import { invalidValue, networkError } from '../base/errors.js';
import {
  isLimitedBroadcast,
  isMapped,
  isSubnetBroadcast,
  linkLocalAddress,
  networkOf,
  UNSPECIFIED,
} from '../wire/addresses.js';
import { randomMac } from '../wire/ethernet.js';
import { type Cidr, IpAddress, parseCidr } from '../wire/IpAddress.js';
import { IpLimit } from '../wire/ip-header.js';
import type { IpHost } from './ip/IpHost.js';
import type { IpInterface } from './ip/IpInterface.js';
import type { Route } from './ip/RouteTable.js';
import { parseZoned, type ZonedAddress } from './ip/zones.js';
import type { RouteOptions, StackInterfaceOptions } from './types.js';

const LINK_LOCAL_PREFIX = 64;

function isAssignable(address: IpAddress): boolean {
  const special = address.isUnspecified || address.isMulticast || address.isLoopback;
  return !special && !isLimitedBroadcast(address) && !isMapped(address);
}

export function parseOwnAddress(text: string): Cidr {
  const cidr = parseCidr(text);
  if (isAssignable(cidr.address) && !isSubnetBroadcast(cidr.address, cidr)) return cidr;
  throw invalidValue(`${text} cannot be an interface's address; use a unicast one such as 10.77.0.2/24 or fd77::2/64`);
}

/** Returns the interface with this name. If `name` is undefined, the stack must have exactly one interface. */
export function interfaceNamed(host: IpHost, name: string | undefined): IpInterface {
  const { interfaces } = host;
  const found = name === undefined ? interfaces[0] : host.interfaceAt(host.interfaceIndex(name));
  if (!found) throw networkError('ENODEV', `The stack has no interface${name === undefined ? '' : ` called ${name}`}`);
  if (name !== undefined || interfaces.length === 1) return found;
  throw invalidValue(`Name one of the stack's interfaces: ${interfaces.map(({ link }) => link.name).join(', ')}`);
}

export async function addAddress(via: IpInterface, cidr: Cidr, dadWait: number): Promise<void> {
  const { address } = cidr;
  const { name, mtu } = via.link;
  const owner = (address.isLinkLocal ? [via] : via.host.interfaces).find((other) => other.find(address) !== null);
  if (owner !== undefined) throw networkError('EEXIST', `${owner.link.name} already has the address ${address}`);
  if (address.family === 6 && mtu < IpLimit.Ipv6Mtu) {
    throw networkError('EINVAL', `IPv6 needs an MTU of at least ${IpLimit.Ipv6Mtu}, and ${name} has ${mtu}`);
  }
  await via.addAddress(cidr, dadWait);
}

/** Gives a new interface its addresses and default routes. */
export async function configure(via: IpInterface, options: StackInterfaceOptions, dadWait: number): Promise<void> {
  const { addresses = [], gateway = [], linkLocal = true } = options;
  if (!Array.isArray(addresses)) throw invalidValue("addresses must be a list, such as ['10.77.0.2/24']");
  const wanted = addresses.map(parseOwnAddress);
  const pending = wanted.map((cidr) => addAddress(via, cidr, dadWait));
  const automatic = linkLocalAddress(via.isEthernet ? via.mac : randomMac());
  if (linkLocal && via.link.mtu >= IpLimit.Ipv6Mtu && via.find(automatic) === null) {
    // The address is as unique as the MAC address, so it is used without waiting for duplicate detection (RFC 4429).
    pending.push(addAddress(via, { address: automatic, prefixLength: LINK_LOCAL_PREFIX }, 0));
  }
  await Promise.all(pending);
  for (const router of [gateway].flat()) {
    addRoute(via.host, { destination: 'default', gateway: router, interface: via.link.name });
  }
}

function parseGateway(host: IpHost, text: string | null | undefined): ZonedAddress | null {
  if (text === undefined || text === null) return null;
  const gateway = parseZoned(host, text);
  if (gateway !== null && isAssignable(gateway.address) && !host.isLocal(gateway.address)) return gateway;
  throw invalidValue(`"${text}" cannot be a gateway; give a router's unicast address, such as 10.77.0.1 or fd77::1`);
}

function parseDestination(text: string, gateway: IpAddress | undefined): Cidr {
  if (text === 'default') return { address: UNSPECIFIED[gateway?.family ?? 4], prefixLength: 0 };
  const single = IpAddress.tryParse(text);
  const cidr = single === null ? parseCidr(text) : { address: single, prefixLength: single.byteLength * 8 };
  if (gateway !== undefined && gateway.family !== cidr.address.family) {
    throw invalidValue(`The gateway ${gateway} and the destination ${text} are of different families`);
  }
  return { address: networkOf(cidr), prefixLength: cidr.prefixLength };
}

/**
 * Returns the interface on whose link `gateway` lies. Throws `ENETUNREACH` if no directly connected subnet holds it.
 */
function interfaceToward(host: IpHost, gateway: ZonedAddress, name: string | undefined): IpInterface {
  const { address, zone } = gateway;
  if (address.isLinkLocal) return interfaceNamed(host, zone === 0 ? name : host.interfaceName(zone));
  const named = name === undefined ? null : interfaceNamed(host, name);
  if (named?.isEthernet === false) return named;
  const direct = host.routes.routes.find(
    (route) =>
      route.gateway === null &&
      (named ?? route.via) === route.via &&
      address.sharesPrefix(route.address, route.prefixLength),
  );
  if (direct !== undefined) return direct.via;
  const where = name ?? 'the stack';
  throw networkError('ENETUNREACH', `The gateway ${address} is in no subnet of ${where}; add an address in its subnet`);
}

function isAddedRouteTo(route: Route, { address, prefixLength }: Cidr): boolean {
  return route.owner === null && route.prefixLength === prefixLength && route.address.equals(address);
}

export function addRoute(host: IpHost, options: RouteOptions): void {
  const metric = wholeNumber('metric', options.metric ?? 0, 0, 0x7fffffff);
  const gateway = parseGateway(host, options.gateway);
  const destination = parseDestination(options.destination, gateway?.address);
  const via = gateway ? interfaceToward(host, gateway, options.interface) : interfaceNamed(host, options.interface);
  const same = (route: Route) => isAddedRouteTo(route, destination) && route.via === via && route.metric === metric;
  if (host.routes.routes.some(same)) {
    const network = `${destination.address}/${destination.prefixLength}`;
    throw networkError('EEXIST', `${via.link.name} already has a route to ${network} with metric ${metric}`);
  }
  host.routes.add({ ...destination, gateway: gateway?.address ?? null, via, metric, owner: null });
  host.generation++;
}

export function removeRoute(host: IpHost, options: RouteOptions): void {
  const gateway = parseGateway(host, options.gateway)?.address;
  const destination = parseDestination(options.destination, gateway);
  const removed = host.routes.remove(
    (route) =>
      isAddedRouteTo(route, destination) &&
      (gateway === undefined || route.gateway?.equals(gateway) === true) &&
      (options.interface ?? route.via.link.name) === route.via.link.name &&
      (options.metric ?? route.metric) === route.metric,
  );
  if (!removed) throw networkError('ESRCH', `The stack has no such added route to ${options.destination}`);
  host.pathsLost(networkError('ENETUNREACH', `The route to ${options.destination} was removed`));
}
