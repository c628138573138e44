import { Bytes } from './limits.js';

const C = 0.4;
const BETA = 0.7;
const RENO_ALPHA = (3 * (1 - BETA)) / (1 + BETA);

/** Returns the initial congestion window in bytes (RFC 6928). */
function initialWindow(mss: number): number {
  return Math.min(10 * mss, Math.max(2 * mss, 14_600));
}

/** CUBIC congestion control. Windows are in bytes, and bare section numbers refer to RFC 9438. */
export class Cubic {
  window = 0;
  threshold: number = Bytes.InFlight;
  /** The window before the last reduction (cwnd_prior). */
  private prior = 0;
  /** The window at which the cubic curve levels off (W_max). */
  private plateau = 0;
  /** The window that Reno would have (W_est). */
  private reno = 0;
  /** The time at which the curve reaches its plateau, or NaN outside congestion avoidance. */
  private plateauAt = Number.NaN;
  private savedWindow = 0;
  private savedThreshold = 0;
  private savedPlateau = 0;

  /**
   * Whether no threshold has been set yet, as in the first slow start. Undoing a spurious recovery can restore this.
   */
  get isFirstSlowStart(): boolean {
    return this.threshold === Bytes.InFlight;
  }

  start(mss: number): void {
    this.window = initialWindow(mss);
  }

  /**
   * Grows the window for `bytes` of newly acknowledged data. `used` is the number of bytes that were in flight, because
   * a window that the sender does not fill must not grow (5.8). `growth` scales the increase in slow start.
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

  /** Leaves slow start without a loss (4.10). */
  leaveSlowStart(): void {
    this.threshold = this.prior = this.window;
  }

  /** Saves the state that `undo` restores. Call it before the first `reduce` of a recovery episode. */
  remember(): void {
    this.savedWindow = this.window;
    this.savedThreshold = this.threshold;
    this.savedPlateau = this.plateau;
  }

  /** Reduces the window after a loss (4.6), with fast convergence (4.7). */
  reduce(mss: number): void {
    this.prior = this.window;
    this.plateau = this.window < this.plateau ? (this.window * (1 + BETA)) / 2 : this.window;
    this.threshold = Math.max(Math.floor(this.window * BETA), 2 * mss);
    this.window = this.threshold;
    this.plateauAt = Number.NaN;
  }

  /** Shrinks the window to one segment, as after a retransmission timeout (4.8). The threshold is left to `reduce`. */
  collapse(mss: number): void {
    this.window = mss;
    this.plateau = 0;
    this.plateauAt = Number.NaN;
  }

  /** Restores the saved window, because the episode's reductions were spurious (4.9). */
  undo(): void {
    if (this.window >= this.savedWindow) return;
    this.window = this.savedWindow;
    this.threshold = this.savedThreshold;
    this.plateau = this.savedPlateau;
    this.plateauAt = Number.NaN;
  }

  /** Shrinks the window when sending resumes after an idle period (RFC 5681, 4.1). */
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
