const enum Burst {
  /** The milliseconds' worth of data that may be sent in one burst. Timers have a 1 ms resolution, and run late. */
  Milliseconds = 2,
  LeastSegments = 4,
  /** The number of segments that may be sent in one burst after an idle period: an initial window (RFC 9002, 7.7). */
  IdleSegments = 10,
}

/** A token bucket of bytes that spreads a window over its round trip, so that bursts do not overflow a short queue. */
export class Pacer {
  #credit = 0;
  #filledAt = Number.NEGATIVE_INFINITY;

  /**
   * Returns the bytes that may be sent now, at `rate` bytes per millisecond. `idle` means that nothing is in flight.
   */
  allowance(now: number, rate: number, mss: number, idle: boolean): number {
    const most = Math.max(rate * Burst.Milliseconds, mss * (idle ? Burst.IdleSegments : Burst.LeastSegments));
    this.#credit = Math.max(this.#credit, Math.min(most, this.#credit + (now - this.#filledAt) * rate));
    this.#filledAt = now;
    return this.#credit;
  }

  sent(bytes: number): void {
    this.#credit = Math.max(0, this.#credit - bytes);
  }

  /** Returns the milliseconds from the last `allowance` call until `bytes` may be sent. The minimum is 1. */
  delay(bytes: number, rate: number): number {
    return Math.max(1, (bytes - this.#credit) / rate);
  }
}
