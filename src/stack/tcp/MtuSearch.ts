import { Time } from './limits.js';
import { advance, before } from './sequence.js';

/** By family, the sizes to fall back to in turn. Every IPv6 path carries 1,280 bytes, which leaves 1,220 for TCP. */
const FALLBACKS = { 4: [1024, 536, 256], 6: [1220] };

const enum Search {
  /** The search ends when it knows the size to within this many bytes. */
  Precision = 8,
  /** Timeouts in a row before each fallback. One alone is usually congestion. */
  Timeouts = 2,
}

/**
 * Finds the largest segment that gets through where no ICMP error tells (RFC 4821). Repeated timeouts make segments
 * smaller; single larger segments, the probes, then find how far they may grow again. Sizes are as in the MSS option.
 */
export class MtuSearch {
  /** The largest size that is taken to get through. */
  size = Number.POSITIVE_INFINITY;
  /** The least size that a probe has failed with. */
  #tooLarge = Number.POSITIVE_INFINITY;
  #searchAgainAt = Number.POSITIVE_INFINITY;
  /** The size of the probe in flight, or 0; and its sequence numbers. */
  #probeSize = 0;
  #probeStart = 0;
  #probeEnd = 0;

  /** The smaller size to try after `timeouts` in a row, if the unanswered segment was of `stuckSize`; or else 0. */
  static fallback(timeouts: number, stuckSize: number, family: 4 | 6): number {
    return timeouts % Search.Timeouts === 0 ? (FALLBACKS[family].find((size) => size < stuckSize) ?? 0) : 0;
  }

  fallBackTo(size: number): void {
    this.size = size;
    this.#tooLarge = Number.POSITIVE_INFINITY;
    this.#probeSize = 0;
  }

  /**
   * The size of the next probe, or 0 if none is due. `most` is what the peer and the route allow. That is tried first,
   * since the timeouts may have been an outage.
   */
  nextProbe(most: number, now: number): number {
    if (this.#probeSize !== 0 || this.size >= most) return 0;
    if (now >= this.#searchAgainAt) this.#tooLarge = this.#searchAgainAt = Number.POSITIVE_INFINITY;
    if (this.#tooLarge > most) return most;
    return this.#tooLarge - this.size > Search.Precision ? (this.size + this.#tooLarge) >> 1 : 0;
  }

  probeSent(size: number, start: number, length: number): void {
    this.#probeSize = size;
    this.#probeStart = start;
    this.#probeEnd = advance(start, length);
  }

  /** Whether the probe is in flight, and holds all from `start` to `end`. */
  isProbe(start: number, end: number): boolean {
    return this.#probeSize !== 0 && !before(start, this.#probeStart) && !before(this.#probeEnd, end);
  }

  acknowledged(sendUnacked: number): void {
    if (this.#probeSize === 0 || before(sendUnacked, this.#probeEnd)) return;
    this.size = this.#probeSize;
    this.#probeSize = 0;
  }

  /** The probe has been lost, and nothing else with it, so its size was the cause (7.6.2). */
  probeFailed(now: number): void {
    this.#tooLarge = this.#probeSize;
    this.#searchAgainAt = now + Time.MtuSearchGap;
  }

  /** Once any of its bytes are sent again, an ACK no longer shows that the probe arrived. */
  resent(start: number, end: number): void {
    if (before(start, this.#probeEnd) && before(this.#probeStart, end)) this.#probeSize = 0;
  }
}
