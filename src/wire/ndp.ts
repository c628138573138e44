/** Neighbour solicitations and advertisements (RFC 4861, 4.3 and 4.4). */
import { isStationMac, readMac } from './addresses.js';
import { viewOf } from './bytes.js';
import { IpAddress } from './IpAddress.js';
import { Icmp, Icmp6Type } from './icmp.js';

export const enum Ndp {
  Flags = 4,
  Target = 8,
  Options = 24,
  /** A message with any other hop limit has crossed a router. */
  HopLimit = 255,
}

export const enum NdpFlag {
  Router = 0x80,
  Solicited = 0x40,
  Override = 0x20,
}

export const enum Option {
  Type = 0,
  Length = 1,
  Mac = 2,
  Unit = 8,
  SourceMac = 1,
  TargetMac = 2,
}

export interface NeighbourMessage {
  type: Icmp6Type.NeighbourSolicitation | Icmp6Type.NeighbourAdvertisement;
  /** `NdpFlag` bits. */
  flags: number;
  target: IpAddress;
  /** The sender's MAC address in a solicitation, or the target's in an advertisement. Null if the option is absent. */
  mac: Uint8Array | null;
}

function macOption(type: NeighbourMessage['type']): Option {
  return type === Icmp6Type.NeighbourSolicitation ? Option.SourceMac : Option.TargetMac;
}

/** Splits the options from `start` on, keeping their type and length bytes. Returns null if a length is invalid. */
export function splitOptions(bytes: Uint8Array, start: number): Uint8Array[] | null {
  const options = [];
  for (let at = start; at < bytes.length; ) {
    const length = (bytes[at + Option.Length] ?? 0) * Option.Unit;
    if (length === 0 || at + length > bytes.length) return null;
    options.push(bytes.subarray(at, at + length));
    at += length;
  }
  return options;
}

/**
 * Parses a neighbour solicitation or advertisement. Returns null if it fails those checks of RFC 4861, 7.1 that need
 * only the ICMPv6 message. The caller does the checks that involve the IP header.
 */
export function parseNeighbourMessage(bytes: Uint8Array): NeighbourMessage | null {
  if (bytes.length < Ndp.Options || bytes[Icmp.Code] !== 0) return null;
  const type = bytes[Icmp.Type];
  const target = new IpAddress().read(viewOf(bytes), Ndp.Target, 6);
  let mac: Uint8Array | null = null;
  const options = splitOptions(bytes, Ndp.Options);
  if (options === null) return null;
  for (const option of options) {
    if (option[Option.Type] !== macOption(type)) continue;
    mac = readMac(option, Option.Mac);
    if (option.length !== Option.Unit || !isStationMac(mac)) return null;
  }
  return target.isMulticast ? null : { type, flags: bytes[Ndp.Flags], target, mac };
}

/** Builds a neighbour solicitation or advertisement. The checksum is left as 0. */
export function buildNeighbourMessage({ type, flags, target, mac }: NeighbourMessage): Uint8Array {
  const bytes = new Uint8Array(Ndp.Options + (mac === null ? 0 : Option.Unit));
  bytes[Icmp.Type] = type;
  bytes[Ndp.Flags] = flags;
  target.write(viewOf(bytes), Ndp.Target);
  if (mac !== null) bytes.set([macOption(type), 1, ...mac], Ndp.Options);
  return bytes;
}
