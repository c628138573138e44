/** Whether the machine can reach anything over IPv6 beyond its own links, which decides if guests get a default route. */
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
/** The least milliseconds between a change of the routes and our look at them, so that a burst is read once. */
const SETTLE = 50;

/**
 * Whether /proc/net/ipv6_route has a route through a router, or one that is wider than a link. A VPN often has no
 * default route, but one to 2000::/3 or to a prefix of its own.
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

/** Gives null if there is no descriptor to read with. Where there is no table to read, a global address stands for a route. */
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

/** With the addon, the kernel tells it of changes. Without, it learns of one when it is next asked. */
export class Ipv6Routes {
  readonly #events;
  readonly #timer = systemClock.createTimer(() => this.#review(), { background: true });
  #present = false;
  #announced = false;
  #delay = SETTLE;

  /** `changed` is called at once if there is a way out. */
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
    // A router's table is huge and changes all the time. Reading it may take a hundredth of our time.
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
