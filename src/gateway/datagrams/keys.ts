import type { IpAddress } from '../../wire/IpAddress.js';

export type EndpointKey = number | string;

/** Returns a Map key for an address and a port. An IPv4 key is a number, which avoids formatting a string. */
export function keyOf(address: IpAddress, port: number): EndpointKey {
  if (address.family === 4) return (address.w0 >>> 0) * 0x10000 + port;
  return `${address.w0} ${address.w1} ${address.w2} ${address.w3} ${port}`;
}
