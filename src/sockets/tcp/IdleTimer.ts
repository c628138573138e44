import type { Clock, Timer } from '../../base/clock.js';

/** The timer behind `socket.setTimeout`. Activity does not move it; when it fires early, it waits for the rest. */
export class IdleTimer {
  #timeout = 0;
  #activeAt = 0;
  readonly #clock: Clock;
  readonly #timer: Timer;

  /** `progressAt` tells when the connection last moved data. */
  constructor(clock: Clock, progressAt: () => number, expired: () => void) {
    this.#clock = clock;
    const check = () => {
      this.#activeAt = Math.max(this.#activeAt, progressAt());
      const left = this.#activeAt + this.#timeout - clock.now();
      if (left > 0) this.#timer.arm(left);
      else expired();
    };
    this.#timer = clock.createTimer(check, { background: true });
  }

  /** Starts afresh, or with 0, stops. */
  start(timeout: number): void {
    this.#timeout = timeout;
    this.#timer.cancel();
    this.touch();
  }

  /** Notes activity. */
  touch(): void {
    if (this.#timeout === 0) return;
    this.#activeAt = this.#clock.now();
    if (!this.#timer.armed) this.#timer.arm(this.#timeout);
  }

  /** A timer that has expired starts again if there has been progress since. */
  resumeAfter(progressAt: number): void {
    if (!this.#timer.armed && progressAt > this.#activeAt) this.touch();
  }
}
