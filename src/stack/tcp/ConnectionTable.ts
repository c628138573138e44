import type { IpAddress } from '../../wire/IpAddress.js';
import { type Connection, State } from './Connection.js';
import { Bytes, type TcpLimits } from './limits.js';
import type { TimeWaitRing } from './TimeWaitRing.js';
import { TupleHash } from './TupleHash.js';

function matches(connection: Connection, local: IpAddress, remote: IpAddress, ports: number, link: number): boolean {
  const { path } = connection;
  if (connection.ports !== ports || !path.remote.equals(remote) || !path.local.equals(local)) return false;
  // One link-local address may name different hosts on different links.
  return link === 0 || !remote.isLinkLocal || path.interfaceIndex === link || remote.equals(local);
}

/** Returns the index in the `recent` cache. Linux gives clients even ports, so each port's lowest bit is ignored. */
function recentSlot(ports: number): number {
  return ((ports >>> 1) ^ (ports >>> 17)) & 0xff;
}

/**
 * Finds each connection by its addresses and ports, and enforces the limits on connections that no socket owns.
 *
 * Short-lived objects are kept in no Set or Map, so this is a hash table of its own, and connections in TIME-WAIT are
 * kept as bytes in a `TimeWaitRing`. A Set or a Map would carry the connections into V8's old generation
 * (base/Roster.ts explains how), and so would keeping them as objects during TIME-WAIT. Either halves the rate of new
 * connections.
 */
export class ConnectionTable {
  halfOpen = 0;
  orphans = 0;
  /** The number of connections that are objects rather than ring records, and how many of those are in TIME-WAIT. */
  private whole = 0;
  private wholeInTimeWait = 0;
  private orphanBytes = 0;
  /** The hash buckets, each a list linked by `nextInBucket`. The array's length is a power of two. */
  private buckets = new Array<Connection | null>(64).fill(null);
  /** The connections that were rebuilt from the ring, oldest first. */
  private readonly revived = new Set<Connection>();
  private readonly hash = new TupleHash();
  /** A cache of the last connection found for each `recentSlot`. It lets most lookups skip the keyed hash. */
  private readonly recent = new Array<Connection | null>(256).fill(null);

  constructor(
    private readonly limits: TcpLimits,
    private readonly ring: TimeWaitRing,
  ) {}

  get size(): number {
    return this.whole + this.ring.size;
  }

  get timeWait(): number {
    return this.wholeInTimeWait + this.ring.size;
  }

  /** Finds a connection, and rebuilds it if it is in the ring. `link` is an interface index, or 0 for any interface. */
  find(local: IpAddress, remote: IpAddress, ports: number, link: number): Connection | null {
    const recent = this.recent[recentSlot(ports)];
    if (recent !== null && matches(recent, local, remote, ports, link)) return recent;
    const hash = this.hash.of(local, remote, ports);
    const connection = this.search(hash, local, remote, ports, link);
    const revived = connection === null ? this.ring.revive(hash) : null;
    if (revived === null) return connection;
    this.add(revived);
    this.revived.add(revived);
    this.wholeInTimeWait++;
    return this.search(hash, local, remote, ports, link);
  }

  /** Returns whether another connection fits. If the table is full, the oldest one in TIME-WAIT is evicted first. */
  makeRoom(): boolean {
    if (this.size >= this.limits.connections) this.endOldestTimeWait();
    return this.size < this.limits.connections;
  }

  add(connection: Connection): void {
    if (this.whole++ === this.buckets.length) {
      const all = this.all();
      this.buckets = new Array(4 * this.buckets.length).fill(null);
      for (const each of all) this.link(each);
    }
    connection.hash = this.hash.of(connection.path.local, connection.path.remote, connection.ports);
    this.link(connection);
    this.recent[recentSlot(connection.ports)] = connection;
  }

  remove(connection: Connection): void {
    const bucket = connection.hash & (this.buckets.length - 1);
    let previous = this.buckets[bucket];
    if (previous === connection) {
      this.buckets[bucket] = connection.nextInBucket;
    } else {
      while (previous !== null && previous.nextInBucket !== connection) previous = previous.nextInBucket;
      if (previous !== null) previous.nextInBucket = connection.nextInBucket;
    }
    connection.nextInBucket = null;
    const slot = recentSlot(connection.ports);
    if (this.recent[slot] === connection) this.recent[slot] = null;
    this.whole--;
    if (connection.state === State.TimeWait) this.wholeInTimeWait--;
    if (connection.isRevived) this.revived.delete(connection);
    this.removeHalfOpen(connection);
    this.removeOrphan(connection);
  }

  addHalfOpen(connection: Connection): void {
    connection.isHalfOpen = true;
    this.halfOpen++;
    if (connection.listener !== null) connection.listener.halfOpen++;
  }

  removeHalfOpen(connection: Connection): void {
    if (!connection.isHalfOpen) return;
    connection.isHalfOpen = false;
    this.halfOpen--;
    if (connection.listener !== null) connection.listener.halfOpen--;
  }

  addTimeWait(connection: Connection): void {
    this.removeOrphan(connection);
    if (this.timeWait >= this.limits.timeWait) this.endOldestTimeWait();
    this.wholeInTimeWait++;
  }

  /** Counts a connection whose socket has closed as an orphan. Returns false if that would exceed a limit. */
  adoptOrphan(connection: Connection): boolean {
    const bytes = connection.sendQueue.length;
    const fits = bytes <= Bytes.InFlight + Bytes.Unsent && this.orphanBytes + bytes <= this.limits.orphanBytes;
    if (!fits || this.orphans >= this.limits.orphans) return false;
    connection.orphanBytes = bytes;
    this.orphans++;
    this.orphanBytes += bytes;
    return true;
  }

  /** Returns a snapshot of the connections outside the ring, so that the caller may close them while it iterates. */
  all(): Connection[] {
    const connections = [];
    for (const first of this.buckets) {
      for (let next = first; next !== null; next = next.nextInBucket) connections.push(next);
    }
    return connections;
  }

  private link(connection: Connection): void {
    const bucket = connection.hash & (this.buckets.length - 1);
    connection.nextInBucket = this.buckets[bucket];
    this.buckets[bucket] = connection;
  }

  private search(hash: number, local: IpAddress, remote: IpAddress, ports: number, link: number): Connection | null {
    let connection = this.buckets[hash & (this.buckets.length - 1)];
    while (connection !== null && !matches(connection, local, remote, ports, link)) {
      connection = connection.nextInBucket;
    }
    if (connection !== null) this.recent[recentSlot(ports)] = connection;
    return connection;
  }

  private removeOrphan(connection: Connection): void {
    if (connection.orphanBytes < 0) return;
    this.orphans--;
    this.orphanBytes -= connection.orphanBytes;
    connection.orphanBytes = -1;
  }

  private endOldestTimeWait(): void {
    if (!this.ring.endOldest()) this.revived.values().next().value?.finish(null);
  }
}
