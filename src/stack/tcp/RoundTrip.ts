import { Time } from './limits.js';

/** The round-trip estimate and the retransmission timeout (RFC 6298), in milliseconds. */
export class RoundTrip {
  /** Negative until the first sample. */
  smoothed = -1;
  least = Number.POSITIVE_INFINITY;
  /** Doubles with each timeout, and stays so until there is a new sample (Karn's rule). */
  timeout: number = Time.InitialRto;
  private variation = 0;

  get isLong(): boolean {
    return this.least >= Time.LongRoundTrip && this.least !== Number.POSITIVE_INFINITY;
  }

  /** A sample from timestamps is not `precise`: it is in whole milliseconds, and too coarse for `least`. */
  sample(time: number, precise: boolean): void {
    if (precise && time < this.least) this.least = time;
    if (this.smoothed < 0) {
      this.smoothed = time;
      this.variation = time / 2;
    } else {
      this.variation += (Math.abs(this.smoothed - time) - this.variation) / 4;
      this.smoothed += (time - this.smoothed) / 8;
    }
    this.timeout = Math.min(this.smoothed + Math.max(Time.RtoMargin, 4 * this.variation), Time.LongestRto);
  }

  /**
   * A timestamp has come back after `age` whole milliseconds, which bounds the least round trip. A connection that only
   * receives has no other sample than its handshake's, and neighbour discovery or cold code can make that one long.
   */
  echoed(age: number): void {
    if (age >= 0) this.least = Math.min(this.least, age + 1);
  }

  backOff(): void {
    this.timeout = Math.min(this.timeout * 2, Time.LongestRto);
  }
}
