import { BACKGROUND, type Timer } from '../../base/clock.js';
import type { Engine } from '../../stack/tcp/Engine.js';

/**
 * The timer behind `socket.setTimeout`. Neither activity nor a later timeout moves it, as an HTTP server sets one twice
 * for each request. When it fires early, it waits for the rest.
 */
export class IdleTimer {
  #timeout = 0;
  #activeAt = 0;
  #firesAt = 0;
  readonly #engine: Engine;
  readonly #timer: Timer;

  /** `progressAt` tells when the connection last moved data. */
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

  /** Starts afresh, or with 0, pauses. */
  start(timeout: number): void {
    this.#timeout = timeout;
    this.touch();
  }

  stop(): void {
    this.#timeout = 0;
    this.#timer.cancel();
  }

  /** Notes activity. */
  touch(): void {
    if (this.#timeout === 0) return;
    this.#activeAt = this.#engine.recentTime();
    if (!this.#timer.armed || this.#firesAt > this.#activeAt + this.#timeout) this.#arm();
  }

  /** A timer that has expired starts again if there has been progress since. */
  resumeAfter(progressAt: number): void {
    if (!this.#timer.armed && progressAt > this.#activeAt) this.touch();
  }

  #arm(): void {
    this.#firesAt = this.#activeAt + this.#timeout;
    this.#timer.arm(this.#firesAt - this.#engine.now);
  }
}
