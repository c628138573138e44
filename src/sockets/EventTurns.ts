import type { EventEmitter } from 'node:events';
import { inNextTurn } from '../base/dispatch.js';

/**
 * Defers the events of one socket or server to the next turn of the event loop, and keeps them in order.
 *
 * Node runs promises between two events of a socket, so a loop around `await once(socket, event)` misses none. The
 * stack emits the events of a whole batch of packets without such a pause. So an event that finds no listener is
 * deferred, which lets a pending promise add one, and the events behind it are deferred too.
 */
export class EventTurns {
  #waiting = 0;
  readonly #emitter: Pick<EventEmitter, 'listenerCount'>;

  constructor(emitter: Pick<EventEmitter, 'listenerCount'>) {
    this.#emitter = emitter;
  }

  /** Whether any deferred event has yet to be emitted. */
  get isWaiting(): boolean {
    return this.#waiting > 0;
  }

  /**
   * Whether `event` has to go through `later`, because earlier events still wait or because the user is not listening.
   * `ownListeners` is the number of listeners that the emitter has added to itself.
   */
  mustWait(event: string, ownListeners = 0): boolean {
    return this.isWaiting || this.#emitter.listenerCount(event) <= ownListeners;
  }

  /** Calls `emit` on the next turn of the event loop. The backlog is thus bounded by what one turn can receive. */
  later<Values extends unknown[]>(emit: (...values: Values) => void, ...values: Values): void {
    this.#waiting++;
    inNextTurn(() => {
      this.#waiting--;
      emit(...values);
    });
  }
}
