import type { Timer, TimerOptions } from '../base/clock.js';
import { runWork } from '../base/dispatch.js';
import type { OSObject } from '../libkern/OSObject.js';
import { IOEventSource, initEventSource } from './IOEventSource.js';
import { type IOReturn, kIOReturnBadArgument, kIOReturnNoResources, kIOReturnSuccess } from './IOReturn.js';
import type { IOWorkLoop } from './IOWorkLoop.js';

/** This constant and the other `k…Scale` constants are units for `setTimeout`. Each value is in nanoseconds. */
export const kNanosecondScale = 1;
export const kMicrosecondScale = 1e3;
export const kMillisecondScale = 1e6;
export const kSecondScale = 1e9;

/** The callback that an IOTimerEventSource calls when its timeout expires. */
export type IOTimerEventAction<O extends OSObject = OSObject> = (owner: O, sender: IOTimerEventSource) => void;

/** A one-shot timer on its work loop's clock. A disabled timer keeps its deadline, but does not fire. */
export class IOTimerEventSource extends IOEventSource<IOTimerEventAction> {
  #options: TimerOptions | undefined;
  #timer: Timer | null = null;
  /**
   * The deadline in milliseconds on the work loop's clock, or null if no timeout is set. While the source has no work
   * loop, this is the time remaining instead.
   */
  #deadline: number | null = null;

  /**
   * Creates a timer. The caller releases it after removing it from its work loop. An armed timer keeps the process
   * alive, unless `options` is `{ background: true }`.
   */
  static timerEventSource<O extends OSObject>(
    owner: O,
    action: IOTimerEventAction<O> | null = null,
    options?: TimerOptions,
  ): IOTimerEventSource {
    const source = initEventSource(new IOTimerEventSource(), owner, action);
    source.#options = options;
    return source;
  }

  /**
   * Arms the timer for `interval` times `scaleFactor` nanoseconds, replacing any earlier timeout. Returns
   * `kIOReturnNoResources` if the timer has no action.
   */
  setTimeout(interval: number, scaleFactor: number = kNanosecondScale): IOReturn {
    const milliseconds = (interval * scaleFactor) / kMillisecondScale;
    if (this.action === null) return kIOReturnNoResources;
    if (!Number.isFinite(milliseconds) || milliseconds < 0) return kIOReturnBadArgument;
    this.#deadline = this.#now() + milliseconds;
    this.#arm();
    return kIOReturnSuccess;
  }

  setTimeoutMS(milliseconds: number): IOReturn {
    return this.setTimeout(milliseconds, kMillisecondScale);
  }

  setTimeoutUS(microseconds: number): IOReturn {
    return this.setTimeout(microseconds, kMicrosecondScale);
  }

  cancelTimeout(): void {
    this.#deadline = null;
    this.#arm();
  }

  override enable(): void {
    super.enable();
    this.#arm();
  }

  override disable(): void {
    super.disable();
    this.#arm();
  }

  override setWorkLoop(workLoop: IOWorkLoop | null): void {
    const before = this.#now();
    this.#timer?.cancel();
    super.setWorkLoop(workLoop);
    this.#timer = workLoop?.getClock().createTimer(() => runWork(this.#fire), this.#options) ?? null;
    if (this.#deadline !== null) this.#deadline += this.#now() - before;
    this.#arm();
  }

  #now(): number {
    return this.workLoop?.getClock().now() ?? 0;
  }

  #arm(): void {
    if (this.enabled && this.#deadline !== null) this.#timer?.arm(this.#deadline - this.#now());
    else this.#timer?.cancel();
  }

  readonly #fire = (): void => {
    const { action, owner } = this;
    this.#deadline = null;
    if (action !== null && owner !== null) this.workLoop?.runAction(action, owner, this);
  };
}
