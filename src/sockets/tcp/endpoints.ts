/** Converts addresses and ports between the forms that `net` uses and the stack's own. */
import type { LookupAddress } from 'node:dns';
import type { AddressInfo, LookupFunction } from 'node:net';
import { codedError } from '../../base/errors.js';
import { formatZoned } from '../../stack/ip/zones.js';
import type { IpLayer } from '../../stack/transport.js';
import { unmap } from '../../wire/addresses.js';
import { IpAddress } from '../../wire/IpAddress.js';
import { localAddresses } from '../dns/Resolver.js';
import type { TcpConnectOptions } from './options.js';

export interface ScopedAddress {
  readonly address: IpAddress;
  /** The index of the zone's interface. It is 0 if no zone was given, and -1 if the interface does not exist. */
  readonly interfaceIndex: number;
}

/** Parses an address with an optional zone. `::ffff:1.2.3.4` becomes IPv4. Returns null for a host name. */
export function parseHost(ip: IpLayer, text: string): ScopedAddress | null {
  const [host, zone] = text.split('%', 2);
  const address = IpAddress.tryParse(host);
  if (address === null) return null;
  return { address: unmap(address), interfaceIndex: zone === undefined ? 0 : ip.interfaceIndex(zone) || -1 };
}

/** Formats an endpoint as `net` reports it. With `mapped`, an IPv4 address is shown as IPv4-mapped IPv6. */
export function describe(
  ip: IpLayer,
  { address, interfaceIndex }: ScopedAddress,
  port: number,
  mapped = false,
): AddressInfo {
  if (mapped && address.family === 4) return { address: `::ffff:${address}`, family: 'IPv6', port };
  return { address: formatZoned(ip, address, interfaceIndex), family: `IPv${address.family}`, port };
}

/** Resolves a host name, and calls back asynchronously with an error or with at least one address. */
export function resolveName(
  name: string,
  options: Pick<TcpConnectOptions, 'family' | 'hints' | 'lookup' | 'autoSelectFamily'>,
  defaultLookup: LookupFunction,
  callback: (error: Error | null, addresses: LookupAddress[]) => void,
): void {
  const family = Number(String(options.family ?? 0).replace('IPv', ''));
  const done = (error: Error | null, answer: string | LookupAddress[], answerFamily = 0) => {
    const addresses = typeof answer === 'string' ? [{ address: answer, family: answerFamily }] : (answer ?? []);
    const nothing = addresses.length === 0 ? codedError('ENOTFOUND', `No address was found for ${name}`) : null;
    process.nextTick(callback, error ?? nothing, addresses);
  };
  const local = options.lookup ? null : localAddresses(name, family);
  if (local !== null) {
    done(null, local);
  } else {
    const lookup = options.lookup ?? defaultLookup;
    lookup(name, { family, hints: options.hints ?? 0, all: options.autoSelectFamily !== false }, done);
  }
}

/** Normalizes the arguments `(port, host, …, callback)` or `(options, callback)` into options and a callback. */
export function sortArguments<Options extends object>(args: unknown[]): [Partial<Options>, (() => void) | undefined] {
  const last = args.at(-1);
  const callback = typeof last === 'function' ? (last as () => void) : undefined;
  const [first, ...rest] = callback === undefined ? args : args.slice(0, -1);
  if (typeof first === 'object' && first !== null) return [first, callback];
  const host = rest.find((value) => typeof value === 'string');
  const backlog = rest.find((value) => typeof value === 'number');
  return [{ port: first ?? undefined, host, backlog } as object, callback];
}
