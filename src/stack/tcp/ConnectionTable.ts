import type { IpAddress } from '../../wire/IpAddress.js';
import type { Connection } from './Connection.js';
import { Bytes, type TcpLimits } from './limits.js';
import { TupleHash } from './TupleHash.js';

function matches(connection: Connection, local: IpAddress, remote: IpAddress, ports: number, link: number): boolean {
  const { path } = connection;
  if (connection.ports !== ports || !path.remote.equals(remote) || !path.local.equals(local)) return false;
  // One link-local address may name different hosts on different links.
  return link === 0 || !remote.isLinkLocal || path.interfaceIndex === link || remote.equals(local);
}

/** Every connection by its addresses and ports, and the bounds on those that no socket owns. */
export class ConnectionTable {
  size = 0;
  readonly halfOpen = new Set<Connection>();
  /** The oldest first. */
  readonly timeWait = new Set<Connection>();
  /** With the bytes that each had left to deliver. */
  readonly orphans = new Map<Connection, number>();
  private orphanBytes = 0;
  private readonly buckets = new Map<number, Connection>();
  private readonly hash = new TupleHash();
  /** Segments come in trains, so most look-ups need no hash. */
  private latest: Connection | null = null;

  constructor(private readonly limits: TcpLimits) {}

  /** `link` is an interface's index, or 0 for any. */
  find(local: IpAddress, remote: IpAddress, ports: number, link: number): Connection | null {
    if (this.latest !== null && matches(this.latest, local, remote, ports, link)) return this.latest;
    let connection = this.buckets.get(this.hash.of(local, remote, ports)) ?? null;
    while (connection !== null && !matches(connection, local, remote, ports, link)) {
      connection = connection.nextInBucket;
    }
    if (connection !== null) this.latest = connection;
    return connection;
  }

  /** Whether another connection fits, if need be in place of one in TIME-WAIT. */
  makeRoom(): boolean {
    if (this.size >= this.limits.connections) this.endOldestTimeWait();
    return this.size < this.limits.connections;
  }

  add(connection: Connection): void {
    connection.hash = this.hash.of(connection.path.local, connection.path.remote, connection.ports);
    connection.nextInBucket = this.buckets.get(connection.hash) ?? null;
    this.buckets.set(connection.hash, connection);
    this.size++;
  }

  remove(connection: Connection): void {
    const { hash, nextInBucket } = connection;
    let previous = this.buckets.get(hash) ?? null;
    if (previous === connection) {
      if (nextInBucket === null) this.buckets.delete(hash);
      else this.buckets.set(hash, nextInBucket);
    } else {
      while (previous !== null && previous.nextInBucket !== connection) previous = previous.nextInBucket;
      if (previous !== null) previous.nextInBucket = nextInBucket;
    }
    if (this.latest === connection) this.latest = null;
    this.size--;
    this.timeWait.delete(connection);
    this.removeHalfOpen(connection);
    this.removeOrphan(connection);
  }

  addHalfOpen(connection: Connection): void {
    this.halfOpen.add(connection);
    if (connection.listener !== null) connection.listener.halfOpen++;
  }

  removeHalfOpen(connection: Connection): void {
    if (this.halfOpen.delete(connection) && connection.listener !== null) connection.listener.halfOpen--;
  }

  addTimeWait(connection: Connection): void {
    this.removeOrphan(connection);
    if (this.timeWait.size >= this.limits.timeWait) this.endOldestTimeWait();
    this.timeWait.add(connection);
  }

  /** Returns false if there is no room for a connection whose socket has gone. */
  adoptOrphan(connection: Connection): boolean {
    const bytes = connection.sendQueue.length;
    const fits = bytes <= Bytes.InFlight + Bytes.Unsent && this.orphanBytes + bytes <= this.limits.orphanBytes;
    if (!fits || this.orphans.size >= this.limits.orphans) return false;
    this.orphans.set(connection, bytes);
    this.orphanBytes += bytes;
    return true;
  }

  /** A snapshot, so that the caller may close them. */
  all(): Connection[] {
    const connections = [];
    for (const first of this.buckets.values()) {
      for (let next: Connection | null = first; next !== null; next = next.nextInBucket) connections.push(next);
    }
    return connections;
  }

  private removeOrphan(connection: Connection): void {
    this.orphanBytes -= this.orphans.get(connection) ?? 0;
    this.orphans.delete(connection);
  }

  private endOldestTimeWait(): void {
    const [oldest] = this.timeWait;
    oldest?.finish(null);
  }
}
