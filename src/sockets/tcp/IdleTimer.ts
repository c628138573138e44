import { BACKGROUND, type Timer } from '../../base/clock.js';
import type { Engine } from '../../stack/tcp/Engine.js';

/**
 * The timer behind `socket.setTimeout`. An HTTP server sets the timeout twice for each request, so rearming must be
 * rare. Activity and later deadlines are therefore only recorded. If the timer then fires too early, it is armed again
 * for the remaining time.
 */
export class IdleTimer {
  #timeout = 0;
  #activeAt = 0;
  #firesAt = 0;
  readonly #engine: Engine;
  readonly #timer: Timer;

  /** `progressAt` returns the time at which the connection last sent or received data. */
  constructor(engine: Engine, progressAt: () => number, expired: () => void) {
    this.#engine = engine;
    const check = () => {
      if (this.#timeout === 0) return;
      this.#activeAt = Math.max(this.#activeAt, progressAt());
      if (this.#activeAt + this.#timeout > engine.tick()) this.#arm();
      else expired();
    };
    this.#timer = engine.ip.clock.createTimer(check, BACKGROUND);
  }

  /** Restarts the idle period with a new timeout in milliseconds. A timeout of 0 disables the timer. */
  start(timeout: number): void {
    this.#timeout = timeout;
    this.touch();
  }

  stop(): void {
    this.#timeout = 0;
    this.#timer.cancel();
  }

  /** Records activity, which restarts the idle period. */
  touch(): void {
    if (this.#timeout === 0) return;
    this.#activeAt = this.#engine.recentTime();
    if (!this.#timer.armed || this.#firesAt > this.#activeAt + this.#timeout) this.#arm();
  }

  /** Restarts an expired timer if the connection has made progress since the last recorded activity. */
  resumeAfter(progressAt: number): void {
    if (!this.#timer.armed && progressAt > this.#activeAt) this.touch();
  }

  #arm(): void {
    this.#firesAt = this.#activeAt + this.#timeout;
    this.#timer.arm(this.#firesAt - this.#engine.now);
  }
}
