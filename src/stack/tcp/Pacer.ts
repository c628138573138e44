const enum Burst {
  /** Timers have a resolution of a millisecond and run late, so this many milliseconds of data may leave together. */
  Milliseconds = 2,
  LeastSegments = 4,
  /** What may leave together after a pause: an initial window (RFC 9002, 7.7). */
  IdleSegments = 10,
}

/** Spreads a window over its round trip, so that it does not overflow a short queue: a token bucket of bytes. */
export class Pacer {
  #credit = 0;
  #filledAt = Number.NEGATIVE_INFINITY;

  /** The bytes that may leave now, at `rate` bytes a millisecond. `idle` is true if nothing is in flight. */
  allowance(now: number, rate: number, mss: number, idle: boolean): number {
    const most = Math.max(rate * Burst.Milliseconds, mss * (idle ? Burst.IdleSegments : Burst.LeastSegments));
    this.#credit = Math.max(this.#credit, Math.min(most, this.#credit + (now - this.#filledAt) * rate));
    this.#filledAt = now;
    return this.#credit;
  }

  sent(bytes: number): void {
    this.#credit = Math.max(0, this.#credit - bytes);
  }

  /** The milliseconds after the last `allowance` until `bytes` may leave, and at least one. */
  delay(bytes: number, rate: number): number {
    return Math.max(1, (bytes - this.#credit) / rate);
  }
}
