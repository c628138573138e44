import type { Timer } from '../../base/clock.js';
import { bytes } from '../../mbuf/pool.js';
import { ALL_NODES, type Family, groupMac, isMacAt, multicastScope, UNSPECIFIED } from '../../wire/addresses.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import {
  buildMembershipReport,
  GroupRecord,
  type MembershipQuery,
  type MembershipVersion,
} from '../../wire/membership.js';
import type { IpInterface } from '../ip/IpInterface.js';
import { sendOnLink } from './send.js';

/** A join is reported at once, and once more within this many milliseconds (RFC 3376, 8.11). */
const REPEAT_WITHIN = 1000;
/** For this many milliseconds after a query of an older version, reports use that version (RFC 3376, 8.12). */
const OLDER_QUERIER_TIME = 260_000;

interface Group {
  readonly address: IpAddress;
  readonly mac: Uint8Array;
  readonly timer: Timer;
  users: number;
  /** The kind of report that the timer will send. `due` is the clock time at which it will do so. */
  pending: GroupRecord;
  due: number;
}

/** The multicast groups that one interface has joined. It reports them to switches and routers by IGMP and MLD. */
export class Memberships {
  private groups: readonly Group[] = [];
  private readonly olderQuerier: Record<Family, { version: MembershipVersion; until: number }> = {
    4: { version: 3, until: 0 },
    6: { version: 3, until: 0 },
  };

  constructor(private readonly via: IpInterface) {}

  get size(): number {
    return this.groups.length;
  }

  start(): void {
    this.join(ALL_NODES[4]);
    this.join(ALL_NODES[6]);
  }

  has(address: IpAddress): boolean {
    for (let i = 0; i < this.groups.length; i++) if (this.groups[i].address.equals(address)) return true;
    return false;
  }

  /** Returns whether the MAC address at offset `at` in the pool belongs to a joined group. */
  hasMacAt(at: number): boolean {
    for (let i = 0; i < this.groups.length; i++) if (isMacAt(bytes, at, this.groups[i].mac)) return true;
    return false;
  }

  /** Joins a group, or adds a reference to it. Returns a function that releases the reference; call it only once. */
  join(address: IpAddress): () => void {
    const group = this.groups.find((other) => other.address.equals(address)) ?? this.add(address);
    group.users++;
    return () => {
      if (--group.users === 0) this.remove(group);
    };
  }

  query({ version, group: asked, maxDelay }: MembershipQuery): void {
    if (version < 3) this.olderQuerier[asked.family] = { version, until: this.now() + OLDER_QUERIER_TIME };
    for (const group of this.groups) {
      const concerned = asked.isUnspecified ? asked.family === group.address.family : asked.equals(group.address);
      if (concerned) this.schedule(group, GroupRecord.Current, maxDelay);
    }
  }

  reportAll(): void {
    for (const group of this.groups) this.announce(group);
  }

  close(): void {
    for (const group of this.groups) this.remove(group);
  }

  private add(address: IpAddress): Group {
    const { host, link, isEthernet } = this.via;
    const timer = host.clock.createTimer(() => this.report(group, group.pending), { background: true });
    const group: Group = { address, mac: groupMac(address), timer, users: 0, pending: GroupRecord.Join, due: 0 };
    this.groups = [...this.groups, group];
    if (isEthernet) link.addMulticast(group.mac);
    this.announce(group);
    return group;
  }

  private remove(group: Group): void {
    if (!this.groups.includes(group)) return;
    this.groups = this.groups.filter((other) => other !== group);
    group.timer.cancel();
    if (this.via.isEthernet) this.via.link.removeMulticast(group.mac);
    this.report(group, GroupRecord.Leave);
  }

  private announce(group: Group): void {
    this.report(group, GroupRecord.Join);
    this.schedule(group, GroupRecord.Join, REPEAT_WITHIN);
  }

  /** Schedules a report at a random time in the next `within` milliseconds, unless one is already due by then. */
  private schedule(group: Group, record: GroupRecord, within: number): void {
    if (!isReported(group.address) || (group.timer.armed && group.due <= this.now() + within)) return;
    const delay = Math.random() * within;
    group.pending = record;
    group.due = this.now() + delay;
    group.timer.arm(delay);
  }

  private report({ address }: Group, record: GroupRecord): void {
    const { via } = this;
    const { family } = address;
    if (!isReported(address) || !via.link.active) return;
    const { version, until } = this.olderQuerier[family];
    const report = buildMembershipReport(address, record, this.now() < until ? version : 3);
    if (report === null) return;
    // MLD is sent from a link-local address, or else from the unspecified address (RFC 3810, 5.2.13).
    const source = via.addresses.find(
      (own) => !own.tentative && (family === 4 ? own.address.family === 4 : own.address.isLinkLocal),
    );
    const flow = { local: source?.address ?? UNSPECIFIED[family], remote: report.destination, ttl: 1 };
    sendOnLink(via, flow, report.message, 'membership');
  }

  private now(): number {
    return this.via.host.clock.now();
  }
}

/** The all-nodes groups and IPv6 groups below link scope are never reported (RFC 3376, 5; RFC 3810, 6). */
function isReported(group: IpAddress): boolean {
  return !group.equals(ALL_NODES[group.family]) && (group.family === 4 || multicastScope(group) >= 2);
}
