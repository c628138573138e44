import type { EventEmitter } from 'node:events';

/**
 * Node runs promises between two events of a socket, so `await once(socket, event)` in a loop misses none. A batch of
 * packets leaves them no such turn. So an event that finds no listener gets a turn of its own, as do those behind it.
 */
export class EventTurns {
  #waiting = 0;
  readonly #emitter: Pick<EventEmitter, 'listenerCount'>;
  readonly #event: string;

  constructor(emitter: Pick<EventEmitter, 'listenerCount'>, event: string) {
    this.#emitter = emitter;
    this.#event = event;
  }

  get mustWait(): boolean {
    return this.#waiting > 0 || this.#emitter.listenerCount(this.#event) === 0;
  }

  /** No more can wait than arrive in one turn of the event loop. */
  later<Values extends unknown[]>(emit: (...values: Values) => void, ...values: Values): void {
    this.#waiting++;
    setImmediate(() => {
      this.#waiting--;
      emit(...values);
    });
  }
}
