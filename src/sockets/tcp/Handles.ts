import type { LookupFunction } from 'node:net';
import { Roster } from '../../base/Roster.js';
import { STACK_CLOSED } from '../internals.js';

/** A socket or a server. */
export interface Handle {
  /** @internal The stack is closing. */
  [STACK_CLOSED](): void;
}

const LONGEST_INTERVAL = 0x7fffffff;

/** A stack's open sockets and servers, and their hold on the process. */
export class Handles {
  closed = false;
  /** Clients whose peer has closed or reset, and that report it in the next turn. Data for others waits behind them. */
  unreportedCloses = 0;
  readonly #open = new Roster<Handle>();
  #holds = 0;
  /** A timer that does nothing, and exists only to hold the event loop open. */
  #anchor: NodeJS.Timeout | null = null;

  /** `lookup` resolves names for those that bring no function of their own. */
  constructor(readonly lookup: LookupFunction) {}

  /** Returns the ticket for `delete`. */
  add(handle: Handle): number {
    return this.#open.add(handle);
  }

  /** The handle must have given up its hold. */
  delete(handle: Handle, ticket: number): void {
    this.#open.remove(handle, ticket);
    if (this.#open.size > 0 || this.#anchor === null) return;
    clearInterval(this.#anchor);
    this.#anchor = null;
  }

  /** Takes one hold, or gives one up. The process stays alive while there is any. */
  hold(take: boolean): void {
    this.#holds += take ? 1 : -1;
    this.#anchor ??= setInterval(() => {}, LONGEST_INTERVAL);
    if (this.#holds > 0) this.#anchor.ref();
    else this.#anchor.unref();
  }

  close(): void {
    this.closed = true;
    for (const handle of this.#open.list()) handle[STACK_CLOSED]();
  }
}
