import { networkError } from '../../base/errors.js';
import type { Cidr, IpAddress } from '../../wire/IpAddress.js';
import type { IpInterface } from './IpInterface.js';

const MOST_ROUTES = 4096;

export interface Route extends Cidr {
  /** The router to send through, or null if the destinations are on the link. */
  readonly gateway: IpAddress | null;
  readonly via: IpInterface;
  readonly metric: number;
  /** The interface address whose subnet this is, or the protocol that learned the route. Null if the user added it. */
  readonly owner: object | null;
}

/**
 * The routes, sorted by preference: longest prefix, then lowest metric, then earliest added. A lookup is a linear
 * search, which runs only when a path is opened or refreshed.
 */
export class RouteTable {
  routes: readonly Route[] = [];

  add(route: Route): void {
    if (route.owner === null && this.routes.length >= MOST_ROUTES) {
      throw networkError('ENOBUFS', `A stack holds at most ${MOST_ROUTES} routes`);
    }
    this.routes = [...this.routes, route].sort((a, b) => b.prefixLength - a.prefixLength || a.metric - b.metric);
  }

  /** Removes the routes that match, and returns whether there were any. */
  remove(matches: (route: Route) => boolean): boolean {
    const before = this.routes.length;
    this.routes = this.routes.filter((route) => !matches(route));
    return this.routes.length < before;
  }

  /**
   * Returns the best route. Among the routes with the longest prefix, one whose link is up wins, then one on the
   * `preferred` interface, and then the first in the table.
   */
  lookup(destination: IpAddress, preferred: IpInterface | null): Route | null {
    let best: Route | null = null;
    for (let i = 0; i < this.routes.length; i++) {
      const route = this.routes[i];
      if (best !== null && route.prefixLength < best.prefixLength) break;
      if (!destination.sharesPrefix(route.address, route.prefixLength)) continue;
      if (best === null || rank(route, preferred) > rank(best, preferred)) best = route;
    }
    return best;
  }
}

function rank(route: Route, preferred: IpInterface | null): number {
  return (route.via.link.active ? 2 : 0) + (route.via === preferred ? 1 : 0);
}
