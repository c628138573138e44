/** Router solicitations and advertisements (RFC 4861, 4.1 and 4.2), with their DNS options (RFC 8106). */
import { networkOf } from './addresses.js';
import { viewOf } from './bytes.js';
import { type Cidr, IpAddress } from './IpAddress.js';
import { Icmp, Icmp6Type } from './icmp.js';
import { IpLimit, ipHeaderLength } from './ip-header.js';
import { decodeNames, encodeNames } from './names.js';
import { Option, splitOptions } from './ndp.js';

const enum Advertised {
  Lifetime = 6,
  Options = 16,
}

const enum Kind {
  Prefix = 3,
  Mtu = 5,
  NameServers = 25,
  SearchList = 31,
}

/** The offsets of the fields in the options that `Kind` lists. */
const enum At {
  PrefixLength = 2,
  Flags = 3,
  /** The MTU in an MTU option, and the lifetime in the other options. */
  Value = 4,
  Preferred = 8,
  List = 8,
  Prefix = 16,
  PrefixEnd = 32,
}

const enum PrefixFlag {
  OnLink = 0x80,
  Autonomous = 0x40,
}

/** The maximum number of names that are read from one search list option. */
const MOST_NAMES = 32;

/** A prefix information option. `valid` and `preferred` are lifetimes in seconds. */
export interface AdvertisedPrefix extends Cidr {
  onLink: boolean;
  autonomous: boolean;
  valid: number;
  preferred: number;
}

export interface Advertisement {
  /** The number of seconds for which the sender may be used as a default router. */
  lifetime: number;
  prefixes: AdvertisedPrefix[];
  nameServers: { lifetime: number; addresses: IpAddress[] }[];
  search: { lifetime: number; names: string[] }[];
}

/** Creates an option of `length` bytes, padded to a multiple of 8, with `value` at `At.Value` and zeros elsewhere. */
function newOption(kind: number, length: number, value = 0): Uint8Array {
  const units = Math.ceil(length / Option.Unit);
  const option = new Uint8Array(units * Option.Unit);
  option.set([kind, units]);
  viewOf(option).setUint32(At.Value, value);
  return option;
}

function macOptions(mac: Uint8Array | null): Uint8Array[] {
  return mac === null ? [] : [Uint8Array.of(Option.SourceMac, 1, ...mac)];
}

function listOption(kind: Kind, lifetime: number, list: Uint8Array): Uint8Array[] {
  const option = newOption(kind, At.List + list.length, lifetime);
  option.set(list, At.List);
  return list.length === 0 ? [] : [option];
}

function prefixOption({ address, prefixLength, onLink, autonomous, valid, preferred }: AdvertisedPrefix): Uint8Array {
  const option = newOption(Kind.Prefix, At.PrefixEnd, valid);
  option[At.PrefixLength] = prefixLength;
  option[At.Flags] = (onLink ? PrefixFlag.OnLink : 0) | (autonomous ? PrefixFlag.Autonomous : 0);
  viewOf(option).setUint32(At.Preferred, preferred);
  address.write(viewOf(option), At.Prefix);
  return option;
}

export function buildSolicitation(mac: Uint8Array | null): Uint8Array {
  return Buffer.concat([Uint8Array.of(Icmp6Type.RouterSolicitation, 0, 0, 0, 0, 0, 0, 0), ...macOptions(mac)]);
}

/** Whether a router solicitation passes those checks of RFC 4861, 6.1.1 that need only the ICMPv6 message. */
export function isSolicitation(bytes: Uint8Array): boolean {
  return bytes.length >= Icmp.HeaderLength && bytes[Icmp.Code] === 0 && splitOptions(bytes, Icmp.HeaderLength) !== null;
}

/** Builds a router advertisement. It must not be fragmented, so search lists are shortened to fit the minimum MTU. */
export function buildAdvertisement(advertised: Advertisement, mac: Uint8Array | null, mtu: number): Uint8Array {
  const header = new Uint8Array(Advertised.Options);
  header[Icmp.Type] = Icmp6Type.RouterAdvertisement;
  viewOf(header).setUint16(Advertised.Lifetime, advertised.lifetime);
  let bytes = Buffer.concat([
    header,
    ...macOptions(mac),
    newOption(Kind.Mtu, Option.Unit, mtu),
    ...advertised.prefixes.map(prefixOption),
    ...advertised.nameServers.flatMap(({ lifetime, addresses }) =>
      listOption(Kind.NameServers, lifetime, Buffer.concat(addresses.map((address) => address.toBytes()))),
    ),
  ]);
  for (const { lifetime, names } of advertised.search) {
    const room = IpLimit.Ipv6Mtu - ipHeaderLength(6) - bytes.length - At.List;
    bytes = Buffer.concat([bytes, ...listOption(Kind.SearchList, lifetime, encodeNames(names, room))]);
  }
  return bytes;
}

function readPrefix(option: Uint8Array): AdvertisedPrefix {
  const view = viewOf(option);
  const prefixLength = option[At.PrefixLength];
  return {
    address: networkOf({ address: new IpAddress().read(view, At.Prefix, 6), prefixLength }),
    prefixLength,
    onLink: (option[At.Flags] & PrefixFlag.OnLink) !== 0,
    autonomous: (option[At.Flags] & PrefixFlag.Autonomous) !== 0,
    valid: view.getUint32(At.Value),
    preferred: view.getUint32(At.Preferred),
  };
}

/**
 * Parses a router advertisement. Returns null if it fails those checks of RFC 4861, 6.1.2 that need only the ICMPv6
 * message. An unknown option or an invalid prefix option is skipped.
 */
export function parseAdvertisement(bytes: Uint8Array): Advertisement | null {
  const options = splitOptions(bytes, Advertised.Options);
  if (bytes.length < Advertised.Options || bytes[Icmp.Code] !== 0 || options === null) return null;
  const result: Advertisement = {
    lifetime: viewOf(bytes).getUint16(Advertised.Lifetime),
    prefixes: [],
    nameServers: [],
    search: [],
  };
  for (const option of options) {
    const view = viewOf(option);
    const lifetime = view.getUint32(At.Value);
    const kind = option[Option.Type];
    if (kind === Kind.Prefix && option.length === At.PrefixEnd && option[At.PrefixLength] <= 128) {
      result.prefixes.push(readPrefix(option));
    } else if (kind === Kind.NameServers) {
      const length = (option.length - At.List) >> 4;
      const addresses = Array.from({ length }, (_, i) => new IpAddress().read(view, At.List + 16 * i, 6));
      result.nameServers.push({ lifetime, addresses });
    } else if (kind === Kind.SearchList) {
      result.search.push({ lifetime, names: decodeNames(option.subarray(At.List), MOST_NAMES) });
    }
  }
  return result;
}
