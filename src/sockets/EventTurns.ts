import type { EventEmitter } from 'node:events';
import { inNextTurn } from '../base/dispatch.js';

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

  /** Whether the next event has to go through `later`: nobody listens yet, or earlier events still wait. */
  get mustWait(): boolean {
    return this.#waiting > 0 || this.#emitter.listenerCount(this.#event) === 0;
  }

  /** Emits on the next turn of the event loop. So the events that wait are bounded by what one turn can receive. */
  later<Values extends unknown[]>(emit: (...values: Values) => void, ...values: Values): void {
    this.#waiting++;
    inNextTurn(() => {
      this.#waiting--;
      emit(...values);
    });
  }
}
