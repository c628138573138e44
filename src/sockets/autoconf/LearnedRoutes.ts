import { networkError } from '../../base/errors.js';
import type { IpInterface } from '../../stack/ip/IpInterface.js';
import type { Cidr, IpAddress } from '../../wire/IpAddress.js';

export type LearnedRoute = Cidr & { readonly gateway: IpAddress | null };

/** The metric of learned routes. It is the value that Linux uses, and lets routes that the user adds win by default. */
const METRIC = 1024;

const keyOf = ({ address, prefixLength, gateway }: LearnedRoute) => `${address}/${prefixLength} ${gateway}`;

/** The routes that one protocol has put into the table for one interface. */
export class LearnedRoutes {
  #keys = '';

  constructor(private readonly via: IpInterface) {}

  /** Replaces all of this protocol's routes. Connections that still have a route are not disturbed. */
  set(routes: readonly LearnedRoute[]): void {
    const { via } = this;
    const keys = routes.map(keyOf).join();
    if (keys === this.#keys) return;
    this.#keys = keys;
    via.host.routes.remove((route) => route.owner === this);
    for (const { address, prefixLength, gateway } of routes) {
      via.host.routes.add({ address, prefixLength, gateway, via, metric: METRIC, owner: this });
    }
    via.host.pathsLost(networkError('ENETUNREACH', `A route that ${via.link.name} had learned is gone`));
  }
}
