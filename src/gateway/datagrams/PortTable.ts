import type { Clock } from '../../base/clock.js';
import { Most, Timeout } from '../limits.js';

export interface Evictable {
  /** Ends its flows, and so closes. */
  evict(): void;
}

/** The host sockets that a gateway has opened on ephemeral ports. They take only a share of the machine's. */
export class PortTable {
  /** The idlest first. */
  readonly #ports = new Set<Evictable>();
  readonly #limit: number;
  #latest: Evictable | null = null;
  #shortage = { limit: 0, until: Number.NEGATIVE_INFINITY };

  constructor(
    ephemeralPorts: number,
    private readonly clock: Clock,
  ) {
    this.#limit = Math.max(1, Math.floor(ephemeralPorts / Most.PortShare));
  }

  /** Evicts the idlest sockets until one more fits. */
  makeRoom(): void {
    this.#evictTo((this.clock.now() < this.#shortage.until ? this.#shortage.limit : this.#limit) - 1);
  }

  /** Adds a socket, or marks it as the last to be evicted. */
  touch(port: Evictable): void {
    if (port === this.#latest) return;
    this.#latest = port;
    this.#ports.delete(port);
    this.#ports.add(port);
  }

  remove(port: Evictable): void {
    this.#ports.delete(port);
    if (port === this.#latest) this.#latest = null;
  }

  /** For when the machine has run out: evicts a few sockets, and stays that much smaller for a while. Returns whether it could. */
  shrink(): boolean {
    const before = this.#ports.size;
    if (before === 0) return false;
    this.#evictTo(before - Most.EvictionsInShortage);
    this.#shortage = { limit: Math.max(1, this.#ports.size), until: this.clock.now() + Timeout.Shortage };
    return true;
  }

  #evictTo(size: number): void {
    if (this.#ports.size <= size) return;
    for (const idlest of this.#ports) {
      idlest.evict();
      if (this.#ports.size <= size) return;
    }
  }
}
