/** The fixed headers of IPv4 (RFC 791) and IPv6 (RFC 8200). */

export const enum Ipv4 {
  /** The version in the high four bits, and the header's length in words in the low four. */
  VersionAndLength = 0,
  TypeOfService = 1,
  TotalLength = 2,
  Identification = 4,
  Fragment = 6,
  Ttl = 8,
  Protocol = 9,
  Checksum = 10,
  Source = 12,
  Destination = 16,
  HeaderLength = 20,
}

/** The bits of `Ipv4.Fragment`. */
export const enum Ipv4Fragment {
  DontFragment = 0x4000,
  MoreFragments = 0x2000,
  /** The bits of the fragment's offset, which is in units of 8 bytes. */
  OffsetMask = 0x1fff,
}

export const enum Ipv6 {
  VersionAndFlow = 0,
  PayloadLength = 4,
  NextHeader = 6,
  HopLimit = 7,
  Source = 8,
  Destination = 24,
  HeaderLength = 40,
}

export const enum Protocol {
  HopByHop = 0,
  Icmp = 1,
  Igmp = 2,
  Tcp = 6,
  Udp = 17,
  Routing = 43,
  Fragment = 44,
  Icmpv6 = 58,
  NoNextHeader = 59,
  DestinationOptions = 60,
}

/** Returns the version field, which is 4 or 6 in a valid IP packet. */
export function ipVersion(view: DataView, at: number): number {
  return view.getUint8(at) >> 4;
}

/** The length of an IPv4 header with its options. */
export function ipv4HeaderLength(view: DataView, at: number): number {
  return (view.getUint8(at + Ipv4.VersionAndLength) & 0xf) * 4;
}
