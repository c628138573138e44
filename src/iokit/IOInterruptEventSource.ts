import type { OSObject } from '../libkern/OSObject.js';
import { IOEventSource, initEventSource } from './IOEventSource.js';

/** The callback of an IOInterruptEventSource. `count` is the number of interrupts since the previous call. */
export type IOInterruptEventAction<O extends OSObject = OSObject> = (
  owner: O,
  sender: IOInterruptEventSource,
  count: number,
) => void;

/**
 * An event source that batches interrupts. Any number of `interruptOccurred` calls lead to one call of the action,
 * after the code that made those calls has finished.
 */
export class IOInterruptEventSource extends IOEventSource<IOInterruptEventAction> {
  #count = 0;

  /** Creates an interrupt source. The caller releases it after removing it from its work loop. */
  static interruptEventSource<O extends OSObject>(
    owner: O,
    action: IOInterruptEventAction<O> | null,
  ): IOInterruptEventSource {
    return initEventSource(new IOInterruptEventSource(), owner, action);
  }

  /** Schedules a call of the action. This method allocates no memory, so a driver may call it for every frame. */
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
