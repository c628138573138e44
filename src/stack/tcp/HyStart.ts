import { before } from './sequence.js';

/** The constants of RFC 9406, 4.3. Times are in milliseconds. */
const enum Tuning {
  LeastRise = 4,
  MostRise = 16,
  RiseDivisor = 8,
  Samples = 8,
  GrowthDivisor = 4,
  Rounds = 5,
}

const UNKNOWN = Number.POSITIVE_INFINITY;

/**
 * HyStart++ (RFC 9406) ends the first slow start when the round-trip time rises, which shows that a queue is building,
 * instead of waiting for that queue to overflow. The window first grows more slowly for a few rounds (conservative slow
 * start), in case the rise was only jitter.
 *
 * The RFC judges each round by its minimum round-trip time, which comes from the round's first segments. This class
 * judges each group of samples instead, and so detects the queue up to a round earlier, when the window is half as
 * large.
 */
export class HyStart {
  /** The current round ends when the peer acknowledges data beyond this sequence number. */
  #roundEnd: number;
  #lastLeast = UNKNOWN;
  #least = UNKNOWN;
  #groupLeast = UNKNOWN;
  #samples = 0;
  /** The round-trip time at which conservative slow start began, or UNKNOWN outside conservative slow start. */
  #baseline = UNKNOWN;
  #conservativeRounds = 0;

  constructor(sendNext: number) {
    this.#roundEnd = sendNext;
  }

  /** Whether slow start is over. */
  get done(): boolean {
    return this.#conservativeRounds >= Tuning.Rounds;
  }

  /** The number of bytes by which the window grows for each acknowledged byte. */
  get growth(): number {
    return this.#baseline === UNKNOWN ? 1 : 1 / Tuning.GrowthDivisor;
  }

  /**
   * Processes an ACK of new data. `roundTrip` is negative if the ACK gives no sample. `weight` is the number of samples
   * that the ACK counts as, which is higher if it acknowledges many segments.
   */
  acknowledged(sendUnacked: number, sendNext: number, roundTrip: number, weight: number): void {
    if (before(this.#roundEnd, sendUnacked)) {
      this.#roundEnd = sendNext;
      this.#lastLeast = this.#least;
      this.#least = UNKNOWN;
      if (this.#baseline !== UNKNOWN) this.#conservativeRounds++;
    }
    if (roundTrip < 0) return;
    this.#least = Math.min(this.#least, roundTrip);
    this.#groupLeast = Math.min(this.#groupLeast, roundTrip);
    this.#samples += weight;
    if (this.#samples < Tuning.Samples) return;
    this.#judge(this.#groupLeast);
    this.#groupLeast = UNKNOWN;
    this.#samples = 0;
  }

  #judge(roundTrip: number): void {
    if (this.#baseline === UNKNOWN) {
      const rise = Math.max(Tuning.LeastRise, Math.min(this.#lastLeast / Tuning.RiseDivisor, Tuning.MostRise));
      if (roundTrip >= this.#lastLeast + rise) this.#baseline = roundTrip;
    } else if (roundTrip < this.#baseline) {
      this.#baseline = UNKNOWN;
      this.#conservativeRounds = 0;
    }
  }
}
