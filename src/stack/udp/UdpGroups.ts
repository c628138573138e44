import type { ErrorCode } from '../../base/errors.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import type { IpInterface } from '../ip/IpInterface.js';
import type { Arrival } from '../transport.js';

const MOST_MEMBERSHIPS = 1024;

export interface Membership {
  readonly group: IpAddress;
  readonly via: IpInterface;
  /** The only source to accept, or null to accept any source. */
  readonly source: IpAddress | null;
}

/**
 * The multicast memberships of one socket. The interface always joins a group for all sources, and this class does the
 * source filtering.
 */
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

  /**
   * Returns whether a multicast datagram passes this socket's source filter. As on Linux, a socket also receives the
   * groups that other sockets have joined, unless it has its own source filter for the group.
   */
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
