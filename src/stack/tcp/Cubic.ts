import { Bytes } from './limits.js';

const C = 0.4;
const BETA = 0.7;
const RENO_ALPHA = (3 * (1 - BETA)) / (1 + BETA);

/** RFC 6928. */
function initialWindow(mss: number): number {
  return Math.min(10 * mss, Math.max(2 * mss, 14_600));
}

/** CUBIC congestion control (RFC 9438). Windows are in bytes. */
export class Cubic {
  window = 0;
  threshold: number = Bytes.InFlight;
  /** The window before the last reduction (cwnd_prior). */
  private prior = 0;
  /** Where the curve levels off (W_max). */
  private plateau = 0;
  /** The window that Reno would have (W_est). */
  private reno = 0;
  /** When the curve reaches its plateau, or NaN outside a stage of congestion avoidance. */
  private plateauAt = Number.NaN;
  private savedWindow = 0;
  private savedThreshold = 0;
  private savedPlateau = 0;

  /** Whether this is the first slow start, with no threshold to stop at. Undoing a false alarm returns to it. */
  get isFirstSlowStart(): boolean {
    return this.threshold === Bytes.InFlight;
  }

  start(mss: number): void {
    this.window = initialWindow(mss);
  }

  /**
   * `used` is how much was in flight: a window that is not being filled does not grow (5.8). `growth` scales slow
   * start.
   */
  acknowledged(bytes: number, used: number, mss: number, now: number, roundTrip: number, growth = 1): void {
    if (this.window < this.threshold) {
      if (this.window < 2 * used) this.window = Math.min(this.window + bytes * growth, this.threshold);
    } else if (used + bytes + mss < this.window) {
      this.plateauAt = Number.NaN;
    } else {
      this.avoidCongestion(bytes, mss, now, roundTrip);
    }
  }

  /** Slow start ends without a loss (4.10). */
  leaveSlowStart(): void {
    this.threshold = this.prior = this.window;
  }

  /** Comes before the first `reduce` of an episode: notes what `undo` goes back to. */
  remember(): void {
    this.savedWindow = this.window;
    this.savedThreshold = this.threshold;
    this.savedPlateau = this.plateau;
  }

  /** A loss (4.6), with fast convergence (4.7). */
  reduce(mss: number): void {
    this.prior = this.window;
    this.plateau = this.window < this.plateau ? (this.window * (1 + BETA)) / 2 : this.window;
    this.threshold = Math.max(Math.floor(this.window * BETA), 2 * mss);
    this.window = this.threshold;
    this.plateauAt = Number.NaN;
  }

  /** A timeout (4.8). It follows `reduce`. */
  collapse(mss: number): void {
    this.window = mss;
    this.plateau = 0;
    this.plateauAt = Number.NaN;
  }

  /** The episode's reductions were for a loss that had not happened (4.9). */
  undo(): void {
    if (this.window >= this.savedWindow) return;
    this.window = this.savedWindow;
    this.threshold = this.savedThreshold;
    this.plateau = this.savedPlateau;
    this.plateauAt = Number.NaN;
  }

  /** Sending starts again after a pause (RFC 5681, 4.1). */
  restart(mss: number): void {
    this.threshold = Math.max(this.threshold, Math.floor(this.window * 0.75));
    this.window = Math.min(this.window, initialWindow(mss));
    this.plateauAt = Number.NaN;
  }

  private avoidCongestion(bytes: number, mss: number, now: number, roundTrip: number): void {
    const window = this.window;
    if (Number.isNaN(this.plateauAt)) {
      this.plateau = Math.max(this.plateau, window);
      this.plateauAt = now + 1000 * Math.cbrt((this.plateau - window) / mss / C);
      this.reno = window;
    }
    const share = Math.min(bytes / window, 1);
    this.reno += (this.reno < this.prior ? RENO_ALPHA : 1) * mss * share;
    const target = Math.min(Math.max(this.curve(now + roundTrip, mss), window), 1.5 * window);
    const next = this.curve(now, mss) < this.reno ? this.reno : window + (target - window) * share;
    this.window = Math.min(Math.max(next, window), Bytes.InFlight);
  }

  private curve(time: number, mss: number): number {
    const seconds = (time - this.plateauAt) / 1000;
    return C * seconds * seconds * seconds * mss + this.plateau;
  }
}
