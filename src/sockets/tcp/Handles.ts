import type { LookupFunction } from 'node:net';
import { Roster } from '../../base/Roster.js';
import { STACK_CLOSED } from '../internals.js';

/** A socket or a server. */
export interface Handle {
  /** @internal Closes the socket or server, because the stack is closing. */
  [STACK_CLOSED](): void;
}

/** Tracks a stack's open sockets and servers, so that they can be closed with the stack. */
export class Handles {
  closed = false;
  /**
   * The number of client sockets that will report a close or reset by their peer on the next turn of the event loop.
   * Until they have, the other sockets hold back their data; see `TcpSocket.#reportClose`.
   */
  unreportedCloses = 0;
  readonly #open = new Roster<Handle>();

  /** `lookup` resolves host names for calls that have no `lookup` option. */
  constructor(readonly lookup: LookupFunction) {}

  /** Adds a socket or server, and returns the ticket that `delete` needs. */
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
