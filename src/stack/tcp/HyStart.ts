import { before } from './sequence.js';

/** RFC 9406, 4.3. Times are in milliseconds. */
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
 * HyStart++ (RFC 9406): ends the first slow start when the round trip rises, which shows a queue building, and not
 * only when that queue overflows. It first grows more slowly for some rounds, in case the rise was jitter.
 *
 * The RFC judges a round by its least round trip, which is that of its first segments. This judges each group of
 * samples, and so sees the queue up to a round earlier, when the window is half as large.
 */
export class HyStart {
  /** The round ends when this is acknowledged. */
  #roundEnd: number;
  #lastLeast = UNKNOWN;
  #least = UNKNOWN;
  #groupLeast = UNKNOWN;
  #samples = 0;
  /** The round trip at which growth became conservative; unknown while it is not. */
  #baseline = UNKNOWN;
  #conservativeRounds = 0;

  constructor(sendNext: number) {
    this.#roundEnd = sendNext;
  }

  /** Whether slow start is over. */
  get done(): boolean {
    return this.#conservativeRounds >= Tuning.Rounds;
  }

  /** What the window grows by for each byte acknowledged. */
  get growth(): number {
    return this.#baseline === UNKNOWN ? 1 : 1 / Tuning.GrowthDivisor;
  }

  /**
   * Takes an ACK of new data. `roundTrip` is negative if it measures none. An ACK of many segments has more `weight`.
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
