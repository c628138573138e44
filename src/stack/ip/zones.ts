/** Parses and formats addresses with a zone: the interface name after the `%` in `fe80::1%tap0` (RFC 4007, 11). */

import { networkError } from '../../base/errors.js';
import { unmap } from '../../wire/addresses.js';
import { IpAddress } from '../../wire/IpAddress.js';
import type { IpLayer } from '../transport.js';

export interface ZonedAddress {
  readonly address: IpAddress;
  /** The index of the zone's interface, or 0 if the address has no zone. */
  readonly zone: number;
}

/**
 * Returns null if `text` is not an IP address, and throws `ENODEV` for an unknown zone. An IPv4-mapped address is
 * returned as IPv4.
 */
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
