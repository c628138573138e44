/** Addresses as sockets write them, with the interface of a link-local one behind a `%` (RFC 4007, 11). */

import { networkError } from '../../base/errors.js';
import { unmap } from '../../wire/addresses.js';
import { IpAddress } from '../../wire/IpAddress.js';
import type { IpLayer } from '../transport.js';

export interface ZonedAddress {
  readonly address: IpAddress;
  /** An interface index, or 0. */
  readonly zone: number;
}

/** Returns null if `text` is no address, and throws ENODEV for an unknown zone. A mapped address becomes IPv4. */
export function parseZoned(ip: IpLayer, text: string): ZonedAddress | null {
  const [, host, name] = /^([^%]*)(?:%(.+))?$/.exec(text) ?? [];
  const address = IpAddress.tryParse(host);
  if (address === null) return null;
  const zone = name === undefined ? 0 : ip.interfaceIndex(name);
  if (name !== undefined && zone === 0) throw networkError('ENODEV', `The stack has no interface called ${name}`);
  return { address: unmap(address), zone };
}

export function formatZoned(ip: IpLayer, address: IpAddress, zone: number): string {
  const name = address.isLinkLocal ? ip.interfaceName(zone) : '';
  return name === '' ? address.toString() : `${address}%${name}`;
}
