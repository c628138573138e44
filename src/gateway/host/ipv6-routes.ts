/**
 * Finds out whether the host machine can reach anything beyond its own links over IPv6. Guests get an IPv6 default
 * route only while it can.
 */
import { readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { systemClock } from '../../base/clock.js';
import { codeOf, isShortage } from '../../base/errors.js';
import { addonIfPresent } from '../../linux/addon.js';

const enum RouteFlag {
  Gateway = 0x2,
  Reject = 0x200,
}

/** The prefix length of an ordinary link. */
const LINK_BITS = 64;
/** The shortest delay in milliseconds between a route change and reading the table, so that a burst is read once. */
const SETTLE = 50;

/**
 * Whether the text of /proc/net/ipv6_route has a route through a router, or a route that is wider than /64. Checking
 * for a default route would not do, because a VPN often has only a route to 2000::/3 or to a prefix of its own.
 */
export function leadsOutwards(table: string): boolean {
  for (const [, first, bits, digits] of table.matchAll(/^(\w{4})\w{28} (\w\w)(?: \w+){6} (\w+)/gm)) {
    const flags = Number.parseInt(digits, 16);
    const isLinkLocalOrMulticast = first >= 'fe80';
    if (isLinkLocalOrMulticast || flags & RouteFlag.Reject) continue;
    if (flags & RouteFlag.Gateway || Number.parseInt(bits, 16) < LINK_BITS) return true;
  }
  return false;
}

/**
 * Returns whether the host machine has an outward route, or null if no file descriptor is free to read the table. On
 * systems other than Linux, having a global address counts as having a route.
 */
function readRoutes(): boolean | null {
  if (process.platform !== 'linux') {
    return Object.values(networkInterfaces()).some((list) => list?.some(({ address }) => /^[23]\w{3}:/.test(address)));
  }
  try {
    return leadsOutwards(readFileSync('/proc/net/ipv6_route', 'latin1'));
  } catch (error) {
    return isShortage(codeOf(error)) ? null : false;
  }
}

/**
 * Watches the host machine's IPv6 routes. With the addon, the kernel reports each change. Without the addon, a change
 * is noticed at the next call of `present`.
 */
export class Ipv6Routes {
  readonly #events;
  readonly #timer = systemClock.createTimer(() => this.#review(), { background: true });
  #present = false;
  #announced = false;
  #delay = SETTLE;

  /** `changed` is called for each change, and also from this constructor if there is already an outward route. */
  constructor(private readonly changed: (present: boolean) => void) {
    const addon = addonIfPresent();
    this.#events = addon && new addon.RouteEvents();
    this.#events?.start(() => {
      this.#events?.discard();
      if (!this.#timer.armed) this.#timer.arm(this.#delay);
    });
    this.#review();
  }

  present(): boolean {
    const began = systemClock.now();
    const found = readRoutes();
    // A router's table is huge and changes constantly, so scale the delay to spend at most 1% of the time reading it.
    this.#delay = Math.max(SETTLE, 100 * (systemClock.now() - began));
    if (found === null) this.#timer.arm(this.#delay);
    else this.#present = found;
    return this.#present;
  }

  close(): void {
    this.#events?.close();
    this.#timer.cancel();
  }

  #review(): void {
    if (this.present() === this.#announced) return;
    this.#announced = this.#present;
    this.changed(this.#present);
  }
}
