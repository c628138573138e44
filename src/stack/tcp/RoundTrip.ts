import { Time } from './limits.js';

/** The round-trip estimate and the retransmission timeout (RFC 6298), in milliseconds. */
export class RoundTrip {
  /** The smoothed round-trip time (SRTT). It is negative until the first sample. */
  smoothed = -1;
  least = Number.POSITIVE_INFINITY;
  /** The retransmission timeout. It doubles at each expiry, and stays doubled until a new sample (Karn's rule). */
  timeout: number = Time.InitialRto;
  private variation = 0;

  get isLong(): boolean {
    return this.least >= Time.LongRoundTrip && this.least !== Number.POSITIVE_INFINITY;
  }

  /** Adds a sample. A sample from timestamps is not `precise`: whole milliseconds are too coarse for `least`. */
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
   * Lowers `least` from a timestamp that was echoed after `age` whole milliseconds. A connection that only receives has
   * no sample except its handshake, which neighbour discovery or unoptimized code may have slowed.
   */
  echoed(age: number): void {
    if (age >= 0) this.least = Math.min(this.least, age + 1);
  }

  backOff(): void {
    this.timeout = Math.min(this.timeout * 2, Time.LongestRto);
  }
}
