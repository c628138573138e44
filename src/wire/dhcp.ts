/** DHCP on Ethernet (RFC 2131) and its options (RFC 2132). */
import { isStationMac, networkOf, readMac } from './addresses.js';
import { viewOf } from './bytes.js';
import { Ethernet } from './ethernet.js';
import { type Cidr, IpAddress } from './IpAddress.js';

export const enum DhcpPort {
  Server = 67,
  Client = 68,
}

export const enum DhcpType {
  Discover = 1,
  Offer,
  Request,
  Decline,
  Ack,
  Nak,
  Release,
  Inform,
  /** A plain BOOTP request (RFC 951). BOOTP has no message type option, so this value never appears on the wire. */
  BootRequest = 0x101,
  BootReply,
}

export const enum DhcpOption {
  Pad = 0,
  SubnetMask = 1,
  Routers = 3,
  NameServers = 6,
  HostName = 12,
  DomainName = 15,
  Mtu = 26,
  RequestedAddress = 50,
  LeaseTime = 51,
  Overload = 52,
  Type = 53,
  Server = 54,
  Wanted = 55,
  LargestMessage = 57,
  RenewalTime = 58,
  RebindingTime = 59,
  ClientId = 61,
  SearchList = 119,
  Routes = 121,
  End = 255,
}

const enum Field {
  Operation = 0,
  HardwareType = 1,
  HardwareLength = 2,
  Id = 4,
  Flags = 10,
  Client = 12,
  Offered = 16,
  Relay = 24,
  Mac = 28,
  ServerName = 44,
  File = 108,
  Cookie = 236,
  Options = 240,
}

const COOKIE = 0x63825363;
const BROADCAST = 0x8000;
const LONGEST_PIECE = 255;
/** Old relays and clients drop a shorter message (RFC 1542, 2.1). */
const LEAST_LENGTH = 300;

export interface DhcpMessage {
  type: DhcpType;
  id: number;
  broadcast: boolean;
  /** `client`, `offered` and `relay` are the fields `ciaddr`, `yiaddr` and `giaddr`. */
  client: IpAddress;
  offered: IpAddress;
  relay: IpAddress;
  mac: Uint8Array;
  /** The options by code, except for the message type. The parts of a split option are joined (RFC 3396). */
  options: Map<number, Uint8Array>;
}

function operationOf(type: DhcpType): number {
  return type === DhcpType.Offer || type === DhcpType.Ack || type === DhcpType.Nak || type === DhcpType.BootReply
    ? 2
    : 1;
}

/** Adds the options in `area` to `options`. Returns false if an option extends beyond the area. */
function readOptions(area: Uint8Array, options: Map<number, Uint8Array>): boolean {
  for (let at = 0; at < area.length && area[at] !== DhcpOption.End; ) {
    const code = area[at++];
    if (code === DhcpOption.Pad) continue;
    const end = at + 1 + area[at];
    if (!(end <= area.length)) return false;
    options.set(code, Buffer.concat([options.get(code) ?? new Uint8Array(), area.subarray(at + 1, end)]));
    at = end;
  }
  return true;
}

/**
 * Parses a DHCP message or a BOOTP request. Returns null if it is malformed, or if its hardware address is not a
 * unicast Ethernet address.
 */
export function parseDhcp(bytes: Uint8Array): DhcpMessage | null {
  const view = viewOf(bytes);
  if (bytes.length < Field.Options) return null;
  // A BOOTP client that wants no options may leave their area empty.
  const hasOptions = view.getUint32(Field.Cookie) === COOKIE;
  if (bytes[Field.HardwareType] !== 1 || bytes[Field.HardwareLength] !== Ethernet.AddressLength) return null;
  const options = new Map<number, Uint8Array>();
  if (hasOptions && !readOptions(bytes.subarray(Field.Options), options)) return null;
  const overload = options.get(DhcpOption.Overload)?.[0] ?? 0;
  if (overload & 1 && !readOptions(bytes.subarray(Field.File, Field.Cookie), options)) return null;
  if (overload & 2 && !readOptions(bytes.subarray(Field.ServerName, Field.File), options)) return null;
  const type = options.has(DhcpOption.Type) ? (options.get(DhcpOption.Type)?.[0] ?? 0) : DhcpType.BootRequest;
  const mac = readMac(bytes, Field.Mac);
  if (type < DhcpType.Discover || (type > DhcpType.Inform && type !== DhcpType.BootRequest)) return null;
  if (bytes[Field.Operation] !== operationOf(type) || !isStationMac(mac)) return null;
  options.delete(DhcpOption.Type);
  options.delete(DhcpOption.Overload);
  const [client, offered, relay] = [Field.Client, Field.Offered, Field.Relay].map((at) =>
    new IpAddress().read(view, at, 4),
  );
  const broadcast = (view.getUint16(Field.Flags) & BROADCAST) !== 0;
  return { type, id: view.getUint32(Field.Id), broadcast, client, offered, relay, mac, options };
}

/** Returns the maximum size in bytes of one more option's value, in a message of at most `length` bytes. */
export function roomForOption(options: DhcpMessage['options'], length: number): number {
  const left = length - Field.Options - encodeOptions(DhcpType.Ack, options).length;
  return left - 2 * Math.ceil(left / (LONGEST_PIECE + 2));
}

function encodeOptions(type: DhcpType, options: DhcpMessage['options']): number[] {
  const bytes = type >= DhcpType.BootRequest ? [] : [DhcpOption.Type, 1, type];
  for (const [code, value] of options) {
    for (let at = 0; at < value.length; at += LONGEST_PIECE) {
      const piece = value.subarray(at, at + LONGEST_PIECE);
      bytes.push(code, piece.length, ...piece);
    }
  }
  return [...bytes, DhcpOption.End];
}

/** Builds a DHCP message. Options with an empty value are left out. */
export function buildDhcp({ type, id, broadcast, client, offered, relay, mac, options }: DhcpMessage): Uint8Array {
  const encoded = encodeOptions(type, options);
  const bytes = new Uint8Array(Math.max(LEAST_LENGTH, Field.Options + encoded.length));
  const view = viewOf(bytes);
  bytes.set([operationOf(type), 1, Ethernet.AddressLength]);
  view.setUint32(Field.Id, id);
  view.setUint16(Field.Flags, broadcast ? BROADCAST : 0);
  client.write(view, Field.Client);
  offered.write(view, Field.Offered);
  relay.write(view, Field.Relay);
  bytes.set(mac, Field.Mac);
  view.setUint32(Field.Cookie, COOKIE);
  bytes.set(encoded, Field.Options);
  return bytes;
}

export function addressesIn({ options }: DhcpMessage, code: DhcpOption): IpAddress[] {
  const value = options.get(code) ?? new Uint8Array();
  return Array.from({ length: value.length >> 2 }, (_, i) => new IpAddress().read(viewOf(value), 4 * i, 4));
}

/** Returns an option's value as a number, or null if the option is absent or is not `length` bytes long. */
export function numberIn({ options }: DhcpMessage, code: DhcpOption, length: 2 | 4): number | null {
  const value = options.get(code);
  return value?.length === length ? value.reduce((sum, byte) => sum * 256 + byte, 0) : null;
}

export function encodeNumber(value: number, length: 2 | 4): Uint8Array {
  return Uint8Array.from({ length }, (_, i) => value >>> (8 * (length - 1 - i)));
}

export function encodeAddresses(addresses: readonly IpAddress[]): Uint8Array {
  return Buffer.concat(addresses.map((address) => address.toBytes()));
}

/**
 * Returns the classless static routes (RFC 3442), or null if the option is absent or malformed. An on-link route has a
 * null gateway.
 */
export function routesIn({ options }: DhcpMessage): (Cidr & { gateway: IpAddress | null })[] | null {
  const value = options.get(DhcpOption.Routes);
  if (value === undefined) return null;
  const routes = [];
  for (let at = 0; at < value.length; ) {
    const prefixLength = value[at++];
    const end = at + Math.ceil(prefixLength / 8);
    if (prefixLength > 32 || end + 4 > value.length) return null;
    const address = IpAddress.fromBytes(Uint8Array.of(...value.subarray(at, end), 0, 0, 0, 0).slice(0, 4));
    const gateway = new IpAddress().read(viewOf(value), end, 4);
    routes.push({
      address: networkOf({ address, prefixLength }),
      prefixLength,
      gateway: gateway.isUnspecified ? null : gateway,
    });
    at = end + 4;
  }
  return routes;
}
