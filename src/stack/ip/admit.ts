/** The address checks that both families make on a received packet (RFC 1122, 3.2.1.3; RFC 4291, 2.5 and 2.7). */
import { isMapped, isRoutable, LOOPBACK, multicastScope } from '../../wire/addresses.js';
import type { IpArrival } from './IpArrival.js';
import type { IpHost } from './IpHost.js';

/** Sets `arrival.scope` and returns null if the packet is for this host; otherwise returns the reason to drop it. */
export function admit(host: IpHost, arrival: IpArrival): string | null {
  const { source, destination, via } = arrival;
  const looped = via === host.loopback;
  if (via.isGroup(source) || isMapped(source)) return 'ipBadSource';
  if (!looped && isImpersonation(host, arrival)) return 'ipBadSource';
  if (destination.isMulticast) {
    arrival.scope = 'multicast';
    const leftItsInterface = destination.family === 6 && multicastScope(destination) < 2;
    return !leftItsInterface && via.memberships.has(destination) ? null : 'ipNotJoined';
  }
  if (via.owns(destination) || (looped ? host.isLocal(destination) : isOwnedElsewhere(host, arrival))) {
    arrival.scope = 'local';
  } else if (via.isGroup(destination)) {
    arrival.scope = 'broadcast';
    return null;
  } else if (host.acceptsAnyForeign && isForwardable(host, arrival)) {
    arrival.scope = 'foreign';
  } else {
    return 'ipNotForUs';
  }
  return source.isUnspecified ? 'ipBadSource' : null;
}

/**
 * Returns whether a packet claims to come from one of the stack's own addresses. IPv6 multicast is exempt, because
 * another node's answer to a duplicate address probe has such a source and must be received.
 */
function isImpersonation(host: IpHost, { source, destination, via }: IpArrival): boolean {
  if (source.family === 6 && destination.isMulticast) return source.isLoopback;
  return source.isLinkLocal ? via.owns(source) : source.isLoopback || host.isLocal(source);
}

/**
 * Implements the weak host model (RFC 1122, 3.3.4.2): any interface accepts packets for the addresses of the others.
 */
function isOwnedElsewhere(host: IpHost, { destination }: IpArrival): boolean {
  return !destination.isLinkLocal && host.ownerOf(destination) !== null;
}

/** Returns whether a router would have accepted the packet for forwarding. */
function isForwardable(host: IpHost, { destination, linkGroup }: IpArrival): boolean {
  return !linkGroup && (isRoutable(destination) || (host.loopbackIsForeign && destination.equals(LOOPBACK[4])));
}
