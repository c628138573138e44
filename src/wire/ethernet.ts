/** Ethernet II (IEEE 802.3) and its addresses. */
import { invalidValue } from '../base/errors.js';

export const enum Ethernet {
  Destination = 0,
  Source = 6,
  Type = 12,
  HeaderLength = 14,
  AddressLength = 6,
  /** A shorter frame is padded with zeros (RFC 894). The drivers of some emulated cards drop one that is not. */
  LeastLength = 60,
  /** An 802.1Q tag is inserted at `Type`, and moves the real EtherType back by this many bytes. */
  VlanTagLength = 4,
  /** The bit in an address's first byte that marks multicast and broadcast. */
  GroupBit = 1,
}

export const enum EtherType {
  Ipv4 = 0x0800,
  Arp = 0x0806,
  Vlan = 0x8100,
  Ipv6 = 0x86dd,
  ProviderVlan = 0x88a8,
}

/** Parses a MAC address with colons or dashes, in upper or lower case. */
export function parseMac(text: string): Uint8Array {
  const parts = String(text).trim().split(/[:-]/);
  if (parts.length !== Ethernet.AddressLength || !parts.every((part) => /^[0-9a-f]{1,2}$/i.test(part))) {
    throw invalidValue(`"${text}" is not a MAC address; write it like 02:00:5e:10:00:01`);
  }
  return Uint8Array.from(parts, (part) => Number.parseInt(part, 16));
}

/** Like `parseMac`, but also throws for a multicast or all-zero address, which a card cannot have. */
export function parseStationMac(text: string): Uint8Array {
  const address = parseMac(text);
  if (address[0] & Ethernet.GroupBit || address.every((byte) => byte === 0)) {
    throw invalidValue(`${text} cannot be a card's MAC address; use a nonzero one whose first byte is even`);
  }
  return address;
}

export function formatMac(address: Uint8Array): string {
  return Array.from(address, (byte) => byte.toString(16).padStart(2, '0')).join(':');
}

/** Returns a random, locally administered unicast address. */
export function randomMac(): Uint8Array {
  const address = crypto.getRandomValues(new Uint8Array(Ethernet.AddressLength));
  address[0] = (address[0] & ~Ethernet.GroupBit) | 2;
  return address;
}
