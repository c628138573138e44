import { STACK_CLOSED } from '../internals.js';

/** A socket or a server. */
export interface Handle {
  /** @internal The stack is closing. */
  [STACK_CLOSED](): void;
}

const LONGEST_INTERVAL = 0x7fffffff;

/** A stack's open sockets and servers. As in `net`, one that is referenced keeps the process alive. */
export class Handles {
  closed = false;
  readonly #open = new Set<Handle>();
  readonly #referenced = new Set<Handle>();
  /** A timer that does nothing, and exists only to hold the event loop open. */
  #anchor: NodeJS.Timeout | null = null;

  add(handle: Handle, referenced: boolean): void {
    this.#open.add(handle);
    this.reference(handle, referenced);
  }

  delete(handle: Handle): void {
    this.reference(handle, false);
    this.#open.delete(handle);
  }

  reference(handle: Handle, referenced: boolean): void {
    if (referenced && this.#open.has(handle)) this.#referenced.add(handle);
    else this.#referenced.delete(handle);
    if (this.#referenced.size > 0) {
      this.#anchor ??= setInterval(() => {}, LONGEST_INTERVAL);
    } else if (this.#anchor !== null) {
      clearInterval(this.#anchor);
      this.#anchor = null;
    }
  }

  close(): void {
    this.closed = true;
    for (const handle of this.#open) handle[STACK_CLOSED]();
  }
}
