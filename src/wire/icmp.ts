/** ICMP (RFC 792) and ICMPv6 (RFC 4443), which share one header. */
import type { Family } from './addresses.js';
import { viewOf } from './bytes.js';
import { pseudoHeaderSum } from './checksum.js';
import type { IpAddress } from './IpAddress.js';
import { Protocol } from './ip.js';

export const enum Icmp {
  Type = 0,
  Code = 1,
  Checksum = 2,
  /** In an error message, the word that holds the MTU or the pointer to the bad field. */
  Parameter = 4,
  Identifier = 4,
  Sequence = 6,
  HeaderLength = 8,
}

export const enum Icmp4Type {
  EchoReply = 0,
  Unreachable = 3,
  SourceQuench = 4,
  Redirect = 5,
  EchoRequest = 8,
  TimeExceeded = 11,
  ParameterProblem = 12,
}

export const enum Icmp6Type {
  Unreachable = 1,
  PacketTooBig = 2,
  TimeExceeded = 3,
  ParameterProblem = 4,
  EchoRequest = 128,
  EchoReply = 129,
  ListenerQuery = 130,
  ListenerReport = 131,
  ListenerDone = 132,
  RouterSolicitation = 133,
  RouterAdvertisement = 134,
  NeighbourSolicitation = 135,
  NeighbourAdvertisement = 136,
  Redirect = 137,
  ListenerReportV2 = 143,
}

export function icmpProtocol(family: Family): Protocol {
  return family === 4 ? Protocol.Icmp : Protocol.Icmpv6;
}

/** Returns the initial sum for a checksum. ICMPv6 includes a pseudo-header, and ICMP and IGMP do not. */
export function icmpInitialSum(source: IpAddress, destination: IpAddress, length: number): number {
  return source.family === 4 ? 0 : pseudoHeaderSum(source, destination, Protocol.Icmpv6, length);
}

export function isIcmpError(family: Family, type: number): boolean {
  if (family === 6) return type < Icmp6Type.EchoRequest;
  const lowErrors = type >= Icmp4Type.Unreachable && type <= Icmp4Type.Redirect;
  return lowErrors || type === Icmp4Type.TimeExceeded || type === Icmp4Type.ParameterProblem;
}

/** Builds a message with `body` after its header. The checksum is left as 0. */
export function buildIcmp(type: number, code: number, parameter: number, body: Uint8Array): Uint8Array {
  const bytes = Buffer.alloc(Icmp.HeaderLength + body.length);
  bytes[Icmp.Type] = type;
  bytes[Icmp.Code] = code;
  viewOf(bytes).setUint32(Icmp.Parameter, parameter);
  bytes.set(body, Icmp.HeaderLength);
  return bytes;
}

export function buildEchoRequest(
  family: Family,
  identifier: number,
  sequence: number,
  payload: Uint8Array,
): Uint8Array {
  const type = family === 4 ? Icmp4Type.EchoRequest : Icmp6Type.EchoRequest;
  return buildIcmp(type, 0, (identifier << 16) | sequence, payload);
}

/** The ICMP errors that a host or a gateway sends, with their type and code for each IP version. */
const ERROR_KINDS = {
  networkUnreachable: { 4: [Icmp4Type.Unreachable, 0], 6: [Icmp6Type.Unreachable, 0] },
  hostUnreachable: { 4: [Icmp4Type.Unreachable, 1], 6: [Icmp6Type.Unreachable, 3] },
  prohibited: { 4: [Icmp4Type.Unreachable, 13], 6: [Icmp6Type.Unreachable, 1] },
  portUnreachable: { 4: [Icmp4Type.Unreachable, 3], 6: [Icmp6Type.Unreachable, 4] },
  unknownProtocol: { 4: [Icmp4Type.Unreachable, 2], 6: [Icmp6Type.ParameterProblem, 1] },
  tooBig: { 4: [Icmp4Type.Unreachable, 4], 6: [Icmp6Type.PacketTooBig, 0] },
  ttlExceeded: { 4: [Icmp4Type.TimeExceeded, 0], 6: [Icmp6Type.TimeExceeded, 0] },
  reassemblyTimeout: { 4: [Icmp4Type.TimeExceeded, 1], 6: [Icmp6Type.TimeExceeded, 1] },
  badField: { 4: [Icmp4Type.ParameterProblem, 0], 6: [Icmp6Type.ParameterProblem, 0] },
  unknownOption: { 4: [Icmp4Type.ParameterProblem, 0], 6: [Icmp6Type.ParameterProblem, 2] },
} as const;

export type IcmpErrorKind = keyof typeof ERROR_KINDS;

/** For each error code, the ICMP error to send in order to refuse a sender with that code. */
export const REFUSALS = {
  ECONNREFUSED: 'portUnreachable',
  EHOSTUNREACH: 'hostUnreachable',
  ENETUNREACH: 'networkUnreachable',
  EACCES: 'prohibited',
} as const satisfies Record<RefusalCode, IcmpErrorKind>;

/** The error code with which a connection or datagram is refused. */
export type RefusalCode = 'ECONNREFUSED' | 'EHOSTUNREACH' | 'ENETUNREACH' | 'EACCES';

/**
 * Builds an ICMP error about the packet in `quote`. `value` is the MTU for `tooBig`, and the offset of the bad field
 * for a parameter problem.
 */
export function buildIcmpError(family: Family, kind: IcmpErrorKind, value: number, quote: Uint8Array): Uint8Array {
  const [type, code] = ERROR_KINDS[kind][family];
  if (kind === 'tooBig') return buildIcmp(type, code, value, quote);
  if (family === 4) return buildIcmp(type, code, type === Icmp4Type.ParameterProblem ? value << 24 : 0, quote);
  return buildIcmp(type, code, type === Icmp6Type.ParameterProblem ? value : 0, quote);
}

export type IcmpErrorCode = 'ECONNREFUSED' | 'EHOSTUNREACH' | 'ENETUNREACH' | 'EACCES' | 'EPROTO' | 'EMSGSIZE';

/** The codes of "destination unreachable" that do not mean EHOSTUNREACH. */
const UNREACHABLE: Record<Family, Record<number, IcmpErrorCode | undefined>> = {
  4: {
    0: 'ENETUNREACH',
    2: 'ECONNREFUSED',
    3: 'ECONNREFUSED',
    4: 'EMSGSIZE',
    6: 'ENETUNREACH',
    9: 'ENETUNREACH',
    11: 'ENETUNREACH',
  },
  6: { 0: 'ENETUNREACH', 1: 'EACCES', 4: 'ECONNREFUSED', 5: 'EACCES', 6: 'EACCES' },
};

/** Returns the socket error code for a received ICMP error, or null if a host may ignore the message. */
export function icmpErrorCode(family: Family, type: number, code: number): IcmpErrorCode | null {
  const v4 = family === 4;
  if (type === (v4 ? Icmp4Type.Unreachable : Icmp6Type.Unreachable)) return UNREACHABLE[family][code] ?? 'EHOSTUNREACH';
  if (type === (v4 ? Icmp4Type.TimeExceeded : Icmp6Type.TimeExceeded)) return 'EHOSTUNREACH';
  if (v4) return type === Icmp4Type.ParameterProblem ? 'EPROTO' : null;
  // An ICMPv6 error of an unknown type must also be passed to the transport protocol (RFC 4443, 2.4).
  return type === Icmp6Type.PacketTooBig ? 'EMSGSIZE' : 'EPROTO';
}

/** The MTU in a "fragmentation needed" (RFC 1191, 4) or "packet too big" message. */
export function reportedMtu(family: Family, message: Uint8Array): number {
  const parameter = viewOf(message).getUint32(Icmp.Parameter);
  return family === 4 ? parameter & 0xffff : parameter;
}
