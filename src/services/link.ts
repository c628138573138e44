/** What the services that speak to a whole link have in common. */
import { checkType } from '../base/checks.js';
import type { Clock } from '../base/clock.js';
import { invalidValue, networkError } from '../base/errors.js';
import { anything, type Check, listOf } from '../base/options.js';
import type { Stack, StackInterface } from '../sockets/public.js';
import { isRoutable } from '../wire/addresses.js';
import { IpAddress } from '../wire/IpAddress.js';
import { parseName } from '../wire/names.js';

export interface LinkServiceOptions {
  /** Needed if the stack has several. */
  interface?: string;
  /** The name servers' addresses. */
  dns?: readonly string[];
  /** Search domains. Those that do not fit a message are left out. */
  search?: readonly string[];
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

/** The interface with this name; without a name, the only one. */
export function findInterface(stack: Stack, name: string | undefined): StackInterface {
  const found = stack.interfaces().filter((each) => (name ?? each.name) === each.name);
  if (found.length > 1)
    throw invalidValue(`Name one of the stack's interfaces: ${found.map((each) => each.name).join(', ')}`);
  if (found.length === 0) throw networkError('ENODEV', `The stack has no interface${name ? ` called ${name}` : ''}`);
  return found[0];
}
