/**
 * Multicast group membership: IGMP (RFC 1112, 2236, 3376) and MLD (RFC 2710, 3810). MLDv1 and MLDv2 are IGMPv2 and
 * IGMPv3 with longer addresses, so this file uses IGMP's version numbers for both protocols.
 */
import { ALL_ROUTERS, type Family } from './addresses.js';
import { viewOf } from './bytes.js';
import { IpAddress } from './IpAddress.js';
import { Icmp, Icmp6Type } from './icmp.js';

export type MembershipVersion = 1 | 2 | 3;

const enum Igmp {
  MaxResponse = 1,
  Group = 4,
  Length = 8,
  V3QueryLength = 12,
}

const enum IgmpType {
  Query = 0x11,
  ReportV1 = 0x12,
  ReportV2 = 0x16,
  Leave = 0x17,
  ReportV3 = 0x22,
}

const enum Mld {
  MaxResponse = 4,
  Group = 8,
  Length = 24,
  V2QueryLength = 28,
}

/** The field offsets of an IGMPv3 or MLDv2 report with one record. */
const enum Report {
  RecordCount = 6,
  RecordType = 8,
  Group = 12,
}

/** The record types of a listener that wants every source (RFC 3376, 4.2.12). */
export const enum GroupRecord {
  Current = 2,
  Leave = 3,
  Join = 4,
}

const REPORT_GROUP = { 4: IpAddress.known('224.0.0.22'), 6: IpAddress.known('ff02::16') } as const;

export interface MembershipQuery {
  version: MembershipVersion;
  /** The group that is queried, or the unspecified address in a general query. */
  group: IpAddress;
  /** The maximum time before the report must be sent, in milliseconds. */
  maxDelay: number;
}

/** Decodes a maximum response code, whose large values are floating-point (RFC 3376, 4.1.1; RFC 3810, 5.1.3). */
function expand(code: number, mantissaBits: number): number {
  const one = 1 << mantissaBits;
  return code < one * 8 ? code : ((code & (one - 1)) | one) << (((code >> mantissaBits) & 7) + 3);
}

/** Returns null for anything but a well-formed query. */
export function parseMembershipQuery(bytes: Uint8Array, family: Family): MembershipQuery | null {
  const v4 = family === 4;
  const newest = bytes.length >= (v4 ? Igmp.V3QueryLength : Mld.V2QueryLength);
  if (!newest && bytes.length !== (v4 ? Igmp.Length : Mld.Length)) return null;
  if (bytes[Icmp.Type] !== (v4 ? IgmpType.Query : Icmp6Type.ListenerQuery)) return null;
  const view = viewOf(bytes);
  const group = new IpAddress().read(view, v4 ? Igmp.Group : Mld.Group, family);
  const code = v4 ? bytes[Igmp.MaxResponse] : view.getUint16(Mld.MaxResponse);
  if (newest) return { version: 3, group, maxDelay: v4 ? expand(code, 4) * 100 : expand(code, 12) };
  if (v4 && code === 0) return { version: 1, group, maxDelay: 10_000 };
  return { version: 2, group, maxDelay: v4 ? code * 100 : code };
}

export interface MembershipReport {
  destination: IpAddress;
  /** The IGMP or MLD message, with its checksum left as 0. */
  message: Uint8Array;
}

/** Builds a report or a leave message. Returns null for a leave in IGMPv1, which has no such message. */
export function buildMembershipReport(
  group: IpAddress,
  record: GroupRecord,
  version: MembershipVersion,
): MembershipReport | null {
  const v4 = group.family === 4;
  const groupAt = version === 3 ? Report.Group : v4 ? Igmp.Group : Mld.Group;
  const message = new Uint8Array(groupAt + group.byteLength);
  group.write(viewOf(message), groupAt);
  if (version === 3) {
    message[Icmp.Type] = v4 ? IgmpType.ReportV3 : Icmp6Type.ListenerReportV2;
    viewOf(message).setUint16(Report.RecordCount, 1);
    message[Report.RecordType] = record;
    return { destination: REPORT_GROUP[group.family], message };
  }
  if (record === GroupRecord.Leave) {
    message[Icmp.Type] = v4 ? IgmpType.Leave : Icmp6Type.ListenerDone;
    return version === 1 ? null : { destination: ALL_ROUTERS[group.family], message };
  }
  if (v4) message[Icmp.Type] = version === 1 ? IgmpType.ReportV1 : IgmpType.ReportV2;
  else message[Icmp.Type] = Icmp6Type.ListenerReport;
  return { destination: group, message };
}
