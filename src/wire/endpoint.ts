/** Parsing and formatting of an address with a port, such as `192.0.2.1:53` or `[fd77::1]:53`. */
import { isIP } from 'node:net';
import { invalidValue } from '../base/errors.js';

export interface Endpoint {
  readonly address: string;
  readonly port: number;
}

/** Splits `host`, `host:port`, `[IPv6]:port` or a bare IPv6 address. Throws for a port that is out of range. */
export function splitPort(text: string): { host: string; port: number | null } {
  const [, bracketed, plain, digits] = /^(?:\[(.*:.*)\]|([^:]*))(?::([^:]*))?$/s.exec(text) ?? [];
  const port = digits === undefined ? null : Number(/^\d+$/.test(digits) && digits);
  if (port === null || (port >= 1 && port <= 0xffff)) return { host: bracketed ?? plain ?? text, port };
  throw invalidValue(`"${text}" needs a port from 1 to 65535 after the colon`);
}

/** Reads an IP address with an optional port. */
export function parseEndpoint(text: string, defaultPort: number): Endpoint {
  const { host, port } = splitPort(String(text).trim());
  if (isIP(host) !== 0) return { address: host, port: port ?? defaultPort };
  throw invalidValue(`"${text}" is not an IP address with an optional port; write it like 192.0.2.1 or [fd77::1]:5353`);
}

export function formatEndpoint(address: string, port: number): string {
  return address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`;
}
