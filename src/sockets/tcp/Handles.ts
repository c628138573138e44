import type { LookupFunction } from 'node:net';
import { Roster } from '../../base/Roster.js';
import { STACK_CLOSED } from '../internals.js';

/** A socket or a server. */
export interface Handle {
  /** @internal The stack is closing. */
  [STACK_CLOSED](): void;
}

/** A stack's open sockets and servers. */
export class Handles {
  closed = false;
  /** Clients whose peer has closed or reset, and that report it in the next turn. Data for others waits behind them. */
  unreportedCloses = 0;
  readonly #open = new Roster<Handle>();

  /** `lookup` resolves names for those that bring no function of their own. */
  constructor(readonly lookup: LookupFunction) {}

  /** Returns the ticket for `delete`. */
  add(handle: Handle): number {
    return this.#open.add(handle);
  }

  delete(handle: Handle, ticket: number): void {
    this.#open.remove(handle, ticket);
  }

  close(): void {
    this.closed = true;
    for (const handle of this.#open.list()) handle[STACK_CLOSED]();
  }
}
