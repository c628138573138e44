import type { Clock, Timer } from '../base/clock.js';
import { randomInt } from '../base/lazy.js';

const enum Entry {
  /** `High` holds the first two bytes of the MAC address, and `Low` holds the last four. */
  High,
  Low,
  /** The port number, or 0 in a free slot. */
  Port,
  /** The number of sweeps since the last frame from this address. */
  Age,
  Words,
}

/**
 * The number of expiry sweeps in one ageing time. Sweeping by timer avoids reading the clock for each frame, but lets
 * an entry live up to an eighth too long.
 */
const SWEEPS = 8;

/**
 * A switch's address table, which maps each MAC address (station) to the port that it last sent from. It is a bounded
 * hash table whose entries expire. Ports are numbered from 1.
 */
export class StationTable {
  size = 0;
  readonly #entries: Int32Array;
  readonly #shift: number;
  /** Random odd multipliers, so that a sender cannot choose addresses that collide. */
  readonly #keyHigh = randomInt(2 ** 30) | 1;
  readonly #keyLow = (randomInt(2 ** 30) << 1) | 1;
  readonly #timer: Timer;
  readonly #capacity: number;
  readonly #ageingTime: number;

  constructor(capacity: number, ageingTime: number, clock: Clock) {
    this.#capacity = capacity;
    this.#ageingTime = ageingTime;
    // Keep the table at most half full, so that linear probing stays short and always ends.
    this.#shift = Math.clz32(capacity * 2 - 1);
    this.#entries = new Int32Array(2 ** (32 - this.#shift) * Entry.Words);
    this.#timer = clock.createTimer(() => this.#keep((at) => ++this.#entries[at + Entry.Age] <= SWEEPS), {
      background: true,
    });
  }

  /** Returns the index of the address's entry, or of the free slot that the address would take. */
  #find(high: number, low: number): number {
    const entries = this.#entries;
    const mixed = Math.imul(high, this.#keyHigh) ^ Math.imul(low, this.#keyLow);
    let at = (Math.imul(mixed ^ (mixed >>> 15), 0x2c1b3c6d) >>> this.#shift) * Entry.Words;
    while (entries[at + Entry.Port] !== 0 && (entries[at + Entry.Low] !== low || entries[at + Entry.High] !== high)) {
      at = (at + Entry.Words) & (entries.length - 1);
    }
    return at;
  }

  /** Returns the port of a MAC address, or 0 if the address is unknown. */
  lookUp(high: number, low: number): number {
    return this.#entries[this.#find(high, low) + Entry.Port];
  }

  /** Records that an address has sent from `port`. Returns false if the address is new and the table is full. */
  learn(high: number, low: number, port: number): boolean {
    const entries = this.#entries;
    const at = this.#find(high, low);
    if (entries[at + Entry.Port] === 0) {
      if (this.size === this.#capacity) return false;
      if (this.size++ === 0) this.#timer.arm(this.#ageingTime / SWEEPS);
      entries[at + Entry.High] = high;
      entries[at + Entry.Low] = low;
    }
    entries[at + Entry.Port] = port;
    entries[at + Entry.Age] = 0;
    return true;
  }

  forget(port: number): void {
    this.#keep((at) => this.#entries[at + Entry.Port] !== port);
  }

  clear(): void {
    this.#keep(() => false);
  }

  /** Keeps only the entries for which `passes` is true. It rebuilds the table, so that look-ups need no tombstones. */
  #keep(passes: (at: number) => boolean): void {
    const entries = this.#entries;
    const kept: Int32Array[] = [];
    for (let at = 0; at < entries.length; at += Entry.Words) {
      if (entries[at + Entry.Port] !== 0 && passes(at)) kept.push(entries.slice(at, at + Entry.Words));
    }
    entries.fill(0);
    for (const entry of kept) entries.set(entry, this.#find(entry[Entry.High], entry[Entry.Low]));
    this.size = kept.length;
    if (this.size === 0) this.#timer.cancel();
    else if (!this.#timer.armed) this.#timer.arm(this.#ageingTime / SWEEPS);
  }
}
