/** IPv4 options (RFC 791, 3.1) and IPv6 extension headers (RFC 8200, 4). */
import { Protocol } from './ip.js';

export const enum Ipv4Option {
  End = 0,
  NoOperation = 1,
  LooseSourceRoute = 131,
  StrictSourceRoute = 137,
  RouterAlert = 148,
}

/** The offsets of the fields that start every extension header, and of the fields of a routing header. */
export const enum Extension {
  NextHeader = 0,
  /** The header's length in units of 8 bytes, not counting the first 8. */
  Length = 1,
  Options = 2,
  RoutingType = 2,
  SegmentsLeft = 3,
  MinLength = 8,
}

export const enum Ipv6Fragment {
  NextHeader = 0,
  Reserved = 1,
  OffsetAndMore = 2,
  Identification = 4,
  HeaderLength = 8,
  /** Masking `OffsetAndMore` with this gives the fragment's offset in bytes. */
  OffsetMask = 0xfff8,
  More = 1,
}

/** What a node must do with an IPv6 option that it does not know, from the top two bits of its type (RFC 8200, 4.2). */
export const enum UnknownOption {
  Skip = 0,
  Discard = 1,
  Report = 2,
  ReportUnlessMulticast = 3,
}

const PAD1 = 0;

/** The Router Alert option, as an IPv4 option (RFC 2113) and as a hop-by-hop header before ICMPv6 (RFC 2711). */
export const ROUTER_ALERT = {
  4: Uint8Array.of(Ipv4Option.RouterAlert, 4, 0, 0),
  6: Uint8Array.of(Protocol.Icmpv6, 0, 5, 2, 0, 0, 1, 0),
} as const;

export function isExtensionHeader(protocol: number): boolean {
  return (
    protocol === Protocol.HopByHop ||
    protocol === Protocol.Routing ||
    protocol === Protocol.Fragment ||
    protocol === Protocol.DestinationOptions
  );
}

export function extensionLength(view: DataView, at: number, protocol: number): number {
  return protocol === Protocol.Fragment ? Ipv6Fragment.HeaderLength : (view.getUint8(at + Extension.Length) + 1) * 8;
}

export function isSourceRoute(option: number): boolean {
  return option === Ipv4Option.LooseSourceRoute || option === Ipv4Option.StrictSourceRoute;
}

/** Returns the offset of the first IPv4 option that is malformed or a source route, or -1 if there is none. */
export function findBadIpv4Option(view: DataView, start: number, end: number): number {
  for (let at = start; at < end; ) {
    const option = view.getUint8(at);
    if (option === Ipv4Option.End) break;
    if (option === Ipv4Option.NoOperation) {
      at++;
      continue;
    }
    const length = at + 1 < end ? view.getUint8(at + 1) : 0;
    if (length < 2 || at + length > end || isSourceRoute(option)) return at;
    at += length;
  }
  return -1;
}

export function unknownOptionAction(option: number): UnknownOption {
  return option >> 6;
}

/** Returns the offset of the first IPv6 option that is truncated or must not be skipped, or -1 if there is none. */
export function findBadIpv6Option(view: DataView, start: number, end: number): number {
  for (let at = start; at < end; ) {
    const option = view.getUint8(at);
    if (option === PAD1) {
      at++;
      continue;
    }
    const length = 2 + (at + 1 < end ? view.getUint8(at + 1) : 0);
    if (at + length > end || unknownOptionAction(option) !== UnknownOption.Skip) return at;
    at += length;
  }
  return -1;
}
