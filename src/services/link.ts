/** The options and checks that the DHCP server and the router advertiser share. */
import { checkType } from '../base/checks.js';
import type { Clock } from '../base/clock.js';
import { invalidValue, networkError } from '../base/errors.js';
import { anything, type Check, listOf } from '../base/options.js';
import type { Stack, StackInterface } from '../sockets/public.js';
import { isRoutable } from '../wire/addresses.js';
import { IpAddress } from '../wire/IpAddress.js';
import { parseName } from '../wire/names.js';

/** The options that the DHCP server and the router advertiser have in common. */
export interface LinkServiceOptions {
  /**
   * The name of the interface to serve. It is required if the stack has several.
   * @defaultValue The stack's only interface.
   */
  interface?: string;
  /**
   * The addresses of up to 8 name servers to give to clients: IPv4 for DHCP, and IPv6 for router advertisements.
   * @defaultValue No name servers.
   */
  dns?: readonly string[];
  /**
   * The search domains to give to clients. Domains that do not fit into a message are left out.
   * @defaultValue No search domains.
   */
  search?: readonly string[];
  /**
   * The clock that times leases and advertisements. A test can pass a `ManualClock`.
   * @defaultValue Real time.
   */
  clock?: Clock;
}

export function addressOfFamily(family: 4 | 6): Check {
  return (text: string, name) => {
    const address = IpAddress.parse(text);
    if (address.family === family && (isRoutable(address) || address.isLinkLocal)) return;
    throw invalidValue(`${name} takes unicast IPv${family} addresses, and not ${text}`);
  };
}

export function linkServiceChecks(family: 4 | 6): Record<keyof LinkServiceOptions, Check> {
  return {
    interface: (name, option) => checkType(option, name, 'string'),
    dns: listOf(addressOfFamily(family), 8),
    search: listOf(parseName, 256),
    clock: anything,
  };
}

/** Returns the interface with this name. If `name` is undefined, the stack must have exactly one interface. */
export function findInterface(stack: Stack, name: string | undefined): StackInterface {
  const found = stack.interfaces().filter((each) => (name ?? each.name) === each.name);
  if (found.length > 1)
    throw invalidValue(`Name one of the stack's interfaces: ${found.map((each) => each.name).join(', ')}`);
  if (found.length === 0) throw networkError('ENODEV', `The stack has no interface${name ? ` called ${name}` : ''}`);
  return found[0];
}
