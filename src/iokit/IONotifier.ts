import { OSObject } from '../libkern/OSObject.js';

/** A subscription to notifications. The caller does not own a reference: cancel it with `remove`, not `release`. */
export abstract class IONotifier extends OSObject {
  #enabled = true;

  /** Stops the notifications and frees the notifier. It is safe to call this from the handler, or more than once. */
  abstract remove(): void;

  /**
   * Suspends the notifications, and returns the previous state to pass to `enable`. Events that occur while the
   * notifier is disabled are never reported.
   */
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
