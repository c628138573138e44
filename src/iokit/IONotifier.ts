import { OSObject } from '../libkern/OSObject.js';

/** A standing request for notifications. It belongs to the system: end it with `remove`, not `release`. */
export abstract class IONotifier extends OSObject {
  #enabled = true;

  /** Ends the notifications and frees the notifier. Safe in its own handler, and a second time. */
  abstract remove(): void;

  /** Returns the earlier state, to be passed to `enable`. What happens meanwhile is not reported later. */
  disable(): boolean {
    const was = this.#enabled;
    this.#enabled = false;
    return was;
  }

  enable(was = true): void {
    this.#enabled = was;
  }

  protected isEnabled(): boolean {
    return this.#enabled;
  }
}
