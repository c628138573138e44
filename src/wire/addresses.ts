/** Well-known IP and MAC addresses, and functions that classify or derive addresses. Never modify the constants. */
import { Ethernet, type EtherType } from './ethernet.js';
import { type Cidr, IpAddress } from './IpAddress.js';

export type Family = 4 | 6;

export const UNSPECIFIED = { 4: IpAddress.known('0.0.0.0'), 6: IpAddress.known('::') } as const;
export const LOOPBACK = { 4: IpAddress.known('127.0.0.1'), 6: IpAddress.known('::1') } as const;
export const ALL_NODES = { 4: IpAddress.known('224.0.0.1'), 6: IpAddress.known('ff02::1') } as const;
export const ALL_ROUTERS = { 4: IpAddress.known('224.0.0.2'), 6: IpAddress.known('ff02::2') } as const;
export const BROADCAST_MAC = new Uint8Array(Ethernet.AddressLength).fill(0xff);

export function copyAddress(from: IpAddress, to: IpAddress): void {
  to.family = from.family;
  to.w0 = from.w0;
  to.w1 = from.w1;
  to.w2 = from.w2;
  to.w3 = from.w3;
}

/** Returns a 30-bit hash of an address, keyed by `seed`. */
export function hashAddress(address: IpAddress, seed: number): number {
  return mix(mix(mix(mix(seed, address.w0), address.w1), address.w2), address.w3) >>> 2;
}

function mix(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

/** Whether the address is 255.255.255.255. */
export function isLimitedBroadcast(address: IpAddress): boolean {
  return address.family === 4 && address.w0 === -1;
}

/** Whether `address` has all host bits of an IPv4 subnet set. A /31 has no such address (RFC 3021). */
export function isSubnetBroadcast(address: IpAddress, subnet: Cidr): boolean {
  const { prefixLength } = subnet;
  return address.family === 4 && prefixLength < 31 && address.w0 === (subnet.address.w0 | (-1 >>> prefixLength));
}

/** Whether an IPv6 address is valid on one link only, and so needs a zone (RFC 4007). */
export function isLinkScoped(address: IpAddress): boolean {
  return address.isLinkLocal || (address.family === 6 && address.isMulticast && multicastScope(address) <= 2);
}

/** Returns the scope of an IPv6 multicast group: 1 is interface-local, and 2 is link-local (RFC 4291, 2.7). */
export function multicastScope(group: IpAddress): number {
  return (group.w0 >> 16) & 0xf;
}

/**
 * Whether the address is IPv4-mapped (::ffff:0:0/96). Such an address stands for IPv4 in the socket API, and never
 * appears on the wire (RFC 4291, 2.5.5.2).
 */
export function isMapped(address: IpAddress): boolean {
  return address.family === 6 && (address.w0 | address.w1) === 0 && address.w2 === 0xffff;
}

/** Whether the address is a unicast address that is valid beyond one link. */
export function isRoutable(address: IpAddress): boolean {
  const confined = address.isLoopback || address.isLinkLocal || address.isUnspecified || isMapped(address);
  return !confined && !address.isMulticast && !isLimitedBroadcast(address);
}

/** Returns the IPv4 address inside an IPv4-mapped address. Any other address is returned unchanged. */
export function unmap(address: IpAddress): IpAddress {
  return isMapped(address) ? IpAddress.fromBytes(address.toBytes().slice(12)) : address;
}

/** Returns `address` with its host bits cleared. */
export function networkOf({ address, prefixLength }: Cidr): IpAddress {
  const keep = (byte: number, i: number) => byte & (0xff00 >> Math.max(0, Math.min(8, prefixLength - i * 8)));
  return IpAddress.fromBytes(address.toBytes().map(keep));
}

/** How many leading bits two addresses of one family share. */
export function commonPrefixLength(a: IpAddress, b: IpAddress): number {
  if (a.w0 !== b.w0) return Math.clz32(a.w0 ^ b.w0);
  if (a.w1 !== b.w1) return 32 + Math.clz32(a.w1 ^ b.w1);
  return a.w2 !== b.w2 ? 64 + Math.clz32(a.w2 ^ b.w2) : 96 + Math.clz32(a.w3 ^ b.w3);
}

const SOLICITED_NODES = IpAddress.known('ff02::1:ff00:0');

/** Returns the solicited-node multicast group, to which neighbour solicitations for `address` go (RFC 4291, 2.7.1). */
export function solicitedNodeGroup(address: IpAddress): IpAddress {
  const group = SOLICITED_NODES.clone();
  group.w3 |= address.w3 & 0xffffff;
  return group;
}

/** Returns the address in fe80::/64 that has the modified EUI-64 identifier of `mac` (RFC 4291, appendix A). */
export function linkLocalAddress(mac: Uint8Array): IpAddress {
  const identifier = [mac[0] ^ 2, mac[1], mac[2], 0xff, 0xfe, mac[3], mac[4], mac[5]];
  return IpAddress.fromBytes(Uint8Array.of(0xfe, 0x80, 0, 0, 0, 0, 0, 0, ...identifier));
}

/** Returns `address` plus `offset`. The addition wraps within the last 32 bits. */
export function addressAfter(address: IpAddress, offset: number): IpAddress {
  const result = address.clone();
  if (address.family === 4) result.w0 = (address.w0 + offset) | 0;
  else result.w3 = (address.w3 + offset) | 0;
  return result;
}

/** Returns the MAC address of an IP multicast group (RFC 1112, 6.4; RFC 2464, 7). */
export function groupMac(group: IpAddress): Uint8Array {
  if (group.family === 4) return Uint8Array.of(1, 0, 0x5e, (group.w0 >> 16) & 0x7f, group.w0 >> 8, group.w0);
  return Uint8Array.of(0x33, 0x33, group.w3 >> 24, group.w3 >> 16, group.w3 >> 8, group.w3);
}

/** Whether a MAC address is unicast and not all zeros, so that a card can have it. */
export function isStationMac(mac: Uint8Array): boolean {
  return (mac[0] & Ethernet.GroupBit) === 0 && mac.some((byte) => byte !== 0);
}

/** Whether the MAC address at `at` is `mac`. */
export function isMacAt(bytes: Uint8Array, at: number, mac: Uint8Array): boolean {
  for (let i = 0; i < Ethernet.AddressLength; i++) if (bytes[at + i] !== mac[i]) return false;
  return true;
}

/** Returns a copy of the MAC address at offset `at`. */
export function readMac(bytes: Uint8Array, at: number): Uint8Array {
  return Uint8Array.from(bytes.subarray(at, at + Ethernet.AddressLength));
}

export function writeEthernetHeader(
  view: DataView,
  at: number,
  to: Uint8Array,
  from: Uint8Array,
  type: EtherType,
): void {
  for (let i = 0; i < Ethernet.AddressLength; i++) {
    view.setUint8(at + Ethernet.Destination + i, to[i]);
    view.setUint8(at + Ethernet.Source + i, from[i]);
  }
  view.setUint16(at + Ethernet.Type, type);
}
