import type { OSObject } from '../libkern/OSObject.js';
import { IOEventSource, initEventSource } from './IOEventSource.js';

/** `count` is the number of interrupts since the last call. */
export type IOInterruptEventAction<O extends OSObject = OSObject> = (
  owner: O,
  sender: IOInterruptEventSource,
  count: number,
) => void;

/** Turns any number of interrupts into one call of its action, after the code that raised them has finished. */
export class IOInterruptEventSource extends IOEventSource<IOInterruptEventAction> {
  #count = 0;

  /** The caller releases the source, after removing it from its work loop. */
  static interruptEventSource<O extends OSObject>(
    owner: O,
    action: IOInterruptEventAction<O> | null,
  ): IOInterruptEventSource {
    return initEventSource(new IOInterruptEventSource(), owner, action);
  }

  /** Allocates nothing, so it may be called for every frame. */
  interruptOccurred(): void {
    if (this.#count++ === 0) this.signalWorkAvailable();
  }

  protected override checkForWork(): boolean {
    const count = this.#count;
    const action = this.action;
    this.#count = 0;
    if (count > 0 && action !== null && this.owner !== null) action(this.owner, this, count);
    return false;
  }
}
