import type { ErrorCode } from '../../base/errors.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import type { IpInterface } from '../ip/IpInterface.js';
import type { Arrival } from '../transport.js';

const MOST_MEMBERSHIPS = 1024;

export interface Membership {
  readonly group: IpAddress;
  readonly via: IpInterface;
  /** Null for any source. */
  readonly source: IpAddress | null;
}

/** One socket's multicast memberships. The link is always asked for every source; they are filtered here. */
export class UdpGroups {
  private readonly joined = new Map<Membership, () => void>();

  add(wanted: Membership): ErrorCode | null {
    if (this.find(wanted) !== undefined) return 'EADDRINUSE';
    if (Math.max(this.joined.size, wanted.via.memberships.size) >= MOST_MEMBERSHIPS) return 'ENOBUFS';
    this.joined.set(wanted, wanted.via.memberships.join(wanted.group));
    return null;
  }

  drop(unwanted: Membership): ErrorCode | null {
    const found = this.find(unwanted);
    if (found === undefined) return 'EADDRNOTAVAIL';
    this.joined.get(found)?.();
    this.joined.delete(found);
    return null;
  }

  /** As on Linux, a socket hears a group that another socket joined, unless it has named sources for it itself. */
  admits({ source, destination }: Arrival): boolean {
    let filtered = false;
    for (const membership of this.joined.keys()) {
      if (!membership.group.equals(destination)) continue;
      if (membership.source === null || membership.source.equals(source)) return true;
      filtered = true;
    }
    return !filtered;
  }

  clear(): void {
    for (const leave of this.joined.values()) leave();
    this.joined.clear();
  }

  private find({ group, via, source }: Membership): Membership | undefined {
    const sameSource = (other: IpAddress | null) => (other && source ? other.equals(source) : other === source);
    return [...this.joined.keys()].find(
      (other) => other.via === via && other.group.equals(group) && sameSource(other.source),
    );
  }
}
