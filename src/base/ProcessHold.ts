const LONGEST_INTERVAL = 0x7fffffff;

let holders = 0;
/** A timer that does nothing. It exists while there is any holder, and keeps Node's event loop running. */
let timer: NodeJS.Timeout | undefined;

/**
 * Keeps the process alive on behalf of an object that has no handle in Node's event loop, such as a stack's socket.
 * All the holds of a thread share one timer.
 */
export class ProcessHold {
  #held = false;

  /** Takes the hold or releases it. Repeating the same value does nothing. */
  set(held: boolean): void {
    if (held === this.#held) return;
    this.#held = held;
    if (held && ++holders === 1) timer = setInterval(() => {}, LONGEST_INTERVAL);
    if (!held && --holders === 0) clearInterval(timer);
  }
}
