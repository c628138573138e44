/** Reads a lease from a DHCP server's acknowledgement. */
import { isRoutable, isSubnetBroadcast, UNSPECIFIED } from '../../wire/addresses.js';
import { addressesIn, type DhcpMessage, DhcpOption, numberIn, routesIn } from '../../wire/dhcp.js';
import type { Cidr, IpAddress } from '../../wire/IpAddress.js';
import { decodeNames, tryParseName } from '../../wire/names.js';
import type { LearnedRoute } from './LearnedRoutes.js';

/** The limits on what the stack accepts from one lease, or from all the routers of one link. */
export const enum Most {
  Routes = 64,
  NameServers = 8,
  Domains = 32,
}

/**
 * The shortest lease time in seconds. A shorter lease is lengthened, because renewing it would keep the client busy.
 */
const SHORTEST_LEASE = 4;
export const FOREVER = 0xffffffff;

/** A DHCP lease. `renewAt`, `rebindAt` and `endsAt` are times on the stack's clock, in milliseconds. */
export interface Lease extends Cidr {
  readonly server: IpAddress;
  readonly routes: LearnedRoute[];
  readonly servers: string[];
  readonly search: string[];
  readonly renewAt: number;
  readonly rebindAt: number;
  readonly endsAt: number;
}

/** Returns the subnet's prefix length, or null if the mask is invalid. Without a mask, the address's class decides. */
function prefixLengthOf(ack: DhcpMessage): number | null {
  const [mask] = addressesIn(ack, DhcpOption.SubnetMask);
  if (mask === undefined) return 8 * Math.min(3, 1 + Math.clz32(~ack.offered.w0));
  const length = Math.clz32(~mask.w0);
  return length > 0 && mask.w0 === -1 << (32 - length) ? length : null;
}

function routesOf(ack: DhcpMessage): LearnedRoute[] {
  const routers = addressesIn(ack, DhcpOption.Routers).slice(0, 1);
  const routes = routesIn(ack) ?? routers.map((gateway) => ({ address: UNSPECIFIED[4], prefixLength: 0, gateway }));
  const usable = ({ gateway }: LearnedRoute) =>
    gateway === null || (isRoutable(gateway) && !gateway.equals(ack.offered));
  return routes.filter(usable).slice(0, Most.Routes);
}

function searchOf({ options }: DhcpMessage): string[] {
  const list = options.get(DhcpOption.SearchList);
  if (list !== undefined) return decodeNames(list, Most.Domains);
  const domain = tryParseName(
    Buffer.from(options.get(DhcpOption.DomainName) ?? [])
      .toString('latin1')
      .split('\0')[0],
  );
  return domain === null ? [] : [domain];
}

/** Returns the lease that `ack` grants, or null if it is unusable. `askedAt` is the time when the request was sent. */
export function readLease(ack: DhcpMessage, askedAt: number): Lease | null {
  const address = ack.offered;
  const prefixLength = prefixLengthOf(ack);
  const [server] = addressesIn(ack, DhcpOption.Server);
  const granted = numberIn(ack, DhcpOption.LeaseTime, 4);
  if (prefixLength === null || granted === null || server === undefined || !isRoutable(server)) return null;
  if (!isRoutable(address) || isSubnetBroadcast(address, { address, prefixLength })) return null;
  const time = granted === FOREVER ? Number.POSITIVE_INFINITY : Math.max(granted, SHORTEST_LEASE);
  const before = (limit: number, code: DhcpOption, usual: number) => {
    const given = numberIn(ack, code, 4);
    return given && given < limit ? given : Math.min(usual, limit);
  };
  const rebind = before(time, DhcpOption.RebindingTime, 0.875 * time);
  const renew = before(rebind, DhcpOption.RenewalTime, 0.5 * time);
  const [renewAt, rebindAt, endsAt] = [renew, rebind, time].map((seconds) => askedAt + 1000 * seconds);
  const servers = addressesIn(ack, DhcpOption.NameServers).filter(isRoutable).slice(0, Most.NameServers).map(String);
  return {
    address,
    prefixLength,
    server,
    routes: routesOf(ack),
    servers,
    search: searchOf(ack),
    renewAt,
    rebindAt,
    endsAt,
  };
}
