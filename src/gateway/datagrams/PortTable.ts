import type { Clock } from '../../base/clock.js';
import { Most, Timeout } from '../limits.js';

export interface Evictable {
  /** Ends all the flows of the socket, which closes the socket. */
  evict(): void;
}

/**
 * Tracks the UDP and ping sockets that a gateway has opened on ephemeral ports. It limits them to a share of the host
 * machine's ephemeral ports, so that a guest cannot use them all up.
 */
export class PortTable {
  /** The sockets, with the least recently used first. */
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

  /** Evicts the least recently used sockets until there is room for one more. */
  makeRoom(): void {
    this.#evictTo((this.clock.now() < this.#shortage.until ? this.#shortage.limit : this.#limit) - 1);
  }

  /** Adds a socket if it is new, and marks it as the most recently used. */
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

  /**
   * Evicts a few sockets after the host machine has run out of file descriptors or ports, and keeps the limit at the
   * reduced number for `Timeout.Shortage`. Returns false if there was no socket to evict.
   */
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
