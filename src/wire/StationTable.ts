import type { Clock, Timer } from '../base/clock.js';
import { randomInt } from '../base/lazy.js';

const enum Entry {
  /** The first two bytes of the MAC address, and its last four. */
  High,
  Low,
  /** 0 marks a free slot. */
  Port,
  /** Sweeps since the station was last heard. */
  Age,
  Words,
}

/**
 * Entries age by a timer, this often in one ageing time, so no frame reads the clock. One may live an eighth too long.
 */
const SWEEPS = 8;

/** Which port each MAC address was last heard on: a bounded hash table that ages. Ports are numbered from 1. */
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
    // At most half full, so that probing stays short and always ends.
    this.#shift = Math.clz32(capacity * 2 - 1);
    this.#entries = new Int32Array(2 ** (32 - this.#shift) * Entry.Words);
    this.#timer = clock.createTimer(() => this.#keep((at) => ++this.#entries[at + Entry.Age] <= SWEEPS), {
      background: true,
    });
  }

  /** The station's slot, or the free one that it would take. */
  #find(high: number, low: number): number {
    const entries = this.#entries;
    const mixed = Math.imul(high, this.#keyHigh) ^ Math.imul(low, this.#keyLow);
    let at = (Math.imul(mixed ^ (mixed >>> 15), 0x2c1b3c6d) >>> this.#shift) * Entry.Words;
    while (entries[at + Entry.Port] !== 0 && (entries[at + Entry.Low] !== low || entries[at + Entry.High] !== high)) {
      at = (at + Entry.Words) & (entries.length - 1);
    }
    return at;
  }

  /** The station's port, or 0 if it is unknown. */
  lookUp(high: number, low: number): number {
    return this.#entries[this.#find(high, low) + Entry.Port];
  }

  /** Returns false if the station is new and the table is full. */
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

  /** Removes the entries that do not pass. It rebuilds the table, so that look-ups need no tombstones. */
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
