import type { IpAddress } from '../../wire/IpAddress.js';

export type EndpointKey = number | string;

/** An address and a port as the key of a Map. For IPv4 it is a number, which takes no time to format. */
export function keyOf(address: IpAddress, port: number): EndpointKey {
  if (address.family === 4) return (address.w0 >>> 0) * 0x10000 + port;
  return `${address.w0} ${address.w1} ${address.w2} ${address.w3} ${port}`;
}
