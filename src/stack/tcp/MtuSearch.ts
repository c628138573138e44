import { Time } from './limits.js';
import { advance, before } from './sequence.js';

/** The segment sizes to fall back to, by IP version. Every IPv6 path carries 1,280 bytes, so 1,220 is the minimum. */
const FALLBACKS = { 4: [1024, 536, 256], 6: [1220] };

const enum Search {
  /** The search ends when it knows the size to within this many bytes. */
  Precision = 8,
  /** The number of consecutive timeouts before each fallback. A single timeout usually means congestion. */
  Timeouts = 2,
}

/**
 * Finds the largest segment size on a path that drops large packets without an ICMP error (RFC 4821). Repeated timeouts
 * reduce the segment size. Single larger segments, called probes, then find how far it can grow again. Sizes are in
 * bytes, counted as in the MSS option.
 */
export class MtuSearch {
  /** The largest size that is believed to get through. */
  size = Number.POSITIVE_INFINITY;
  /** The smallest size at which a probe has failed. */
  #tooLarge = Number.POSITIVE_INFINITY;
  #searchAgainAt = Number.POSITIVE_INFINITY;
  /** The size of the probe in flight, or 0 if there is none. The next two fields are its sequence range. */
  #probeSize = 0;
  #probeStart = 0;
  #probeEnd = 0;

  /**
   * Returns the size to fall back to after `timeouts` consecutive timeouts of a segment of `stuckSize`, or 0 to keep
   * the current size.
   */
  static fallback(timeouts: number, stuckSize: number, family: 4 | 6): number {
    return timeouts % Search.Timeouts === 0 ? (FALLBACKS[family].find((size) => size < stuckSize) ?? 0) : 0;
  }

  fallBackTo(size: number): void {
    this.size = size;
    this.#tooLarge = Number.POSITIVE_INFINITY;
    this.#probeSize = 0;
  }

  /**
   * Returns the size of the next probe, or 0 if none is due. `most` is the size that the peer and the route allow. It
   * is tried first, because the timeouts may have been caused by an outage.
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

  /** Whether a probe is in flight and contains the whole range from `start` to `end`. */
  isProbe(start: number, end: number): boolean {
    return this.#probeSize !== 0 && !before(start, this.#probeStart) && !before(this.#probeEnd, end);
  }

  acknowledged(sendUnacked: number): void {
    if (this.#probeSize === 0 || before(sendUnacked, this.#probeEnd)) return;
    this.size = this.#probeSize;
    this.#probeSize = 0;
  }

  /** Records that only the probe was lost, which shows that it was too large (RFC 4821, 7.6.2). */
  probeFailed(now: number): void {
    this.#tooLarge = this.#probeSize;
    this.#searchAgainAt = now + Time.MtuSearchGap;
  }

  /** Cancels the probe if any of its bytes are retransmitted, because an ACK then cannot prove that it arrived. */
  resent(start: number, end: number): void {
    if (before(start, this.#probeEnd) && before(this.#probeStart, end)) this.#probeSize = 0;
  }
}
