/**
 * The Internet checksum (RFC 1071). In this code a "sum" is a one's complement sum folded to 16 bits. A header's
 * checksum field holds the complement of the sum.
 */
import type { IpAddress } from './IpAddress.js';
import { Udp } from './udp.js';

/** Folds a value below 2^32 to 16 bits. */
export function fold(sum: number): number {
  const once = (sum & 0xffff) + (sum >>> 16);
  return (once & 0xffff) + (once >>> 16);
}

/** Swaps the two bytes of a sum, which is needed if the summed bytes start at an odd position in the packet. */
export function swapBytes(sum: number): number {
  return ((sum & 0xff) << 8) | (sum >>> 8);
}

/** Adds `length` bytes to the sum `initial`. `length` must be less than 128 KiB. */
export function sumBytes(view: DataView, at: number, length: number, initial = 0): number {
  // The sum does not depend on byte order (RFC 1071), so read little-endian, which is faster, and swap the result.
  const end = at + length;
  let low = 0;
  let high = 0;
  let i = at;
  for (; i + 16 <= end; i += 16) {
    const a = view.getInt32(i, true);
    const b = view.getInt32(i + 4, true);
    const c = view.getInt32(i + 8, true);
    const d = view.getInt32(i + 12, true);
    low = (low + (a & 0xffff) + (b & 0xffff) + (c & 0xffff) + (d & 0xffff)) | 0;
    high = (high + (a >>> 16) + (b >>> 16) + (c >>> 16) + (d >>> 16)) | 0;
  }
  let sum = fold(low) + fold(high);
  for (; i + 2 <= end; i += 2) sum += view.getUint16(i, true);
  if (i < end) sum += view.getUint8(i);
  return fold(swapBytes(fold(sum)) + initial);
}

/** Returns the sum of the pseudo-header in TCP, UDP and ICMPv6 checksums (RFC 9293, 3.1; RFC 8200, 8.1). */
export function pseudoHeaderSum(source: IpAddress, destination: IpAddress, protocol: number, length: number): number {
  return fold(sumAddress(source) + sumAddress(destination) + protocol + length);
}

export function sumAddress(address: IpAddress): number {
  if (address.family === 4) return fold(address.w0);
  return fold(address.w0) + fold(address.w1) + fold(address.w2) + fold(address.w3);
}

/**
 * Returns the value to store in a checksum field. In UDP, 0 means "no checksum", so a checksum of 0 is sent as 0xffff
 * (RFC 768). `field` is the checksum's offset in its header, which identifies UDP.
 */
export function checksumOnWire(checksum: number, field: number): number {
  return checksum === 0 && field === Udp.Checksum ? 0xffff : checksum;
}
