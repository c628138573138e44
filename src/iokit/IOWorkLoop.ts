import { type Clock, systemClock } from '../base/clock.js';
import { codedError } from '../base/errors.js';
import { HOLD, LET_GO } from '../libkern/internals.js';
import { assertLive, OSObject } from '../libkern/OSObject.js';
import { IOEventSource } from './IOEventSource.js';
import { IOInterruptEventSource } from './IOInterruptEventSource.js';
import { type IOReturn, kIOReturnBadArgument, kIOReturnBusy, kIOReturnSuccess } from './IOReturn.js';

/** A driver's event sources and their clock. Its thread is the JavaScript thread that made it. */
export class IOWorkLoop extends OSObject {
  readonly #sources = new Set<IOEventSource>();
  #clock = systemClock;
  #gateDepth = 0;

  /** The caller releases the work loop. */
  static workLoop(clock: Clock = systemClock): IOWorkLoop {
    const workLoop = new IOWorkLoop();
    workLoop.init(clock);
    return workLoop;
  }

  override init(clock: Clock = systemClock): boolean {
    this.#clock = clock;
    return true;
  }

  getClock(): Clock {
    return this.#clock;
  }

  /** Retains the source. kIOReturnBusy if it is on another work loop. */
  addEventSource(source: IOEventSource): IOReturn {
    if (!(source instanceof IOEventSource)) return kIOReturnBadArgument;
    if (source.getWorkLoop() !== null) return this.#sources.has(source) ? kIOReturnSuccess : kIOReturnBusy;
    assertLive(this, 'add to');
    source[HOLD]();
    this.#sources.add(source);
    source.setWorkLoop(this);
    return kIOReturnSuccess;
  }

  /** Releases the source, which does not fire again, even for an event that has already happened. */
  removeEventSource(source: IOEventSource): IOReturn {
    if (!this.#sources.delete(source)) return kIOReturnBadArgument;
    source.setWorkLoop(null);
    source[LET_GO]();
    return kIOReturnSuccess;
  }

  enableAllEventSources(): void {
    for (const source of this.#sources) source.enable();
  }

  disableAllEventSources(): void {
    for (const source of this.#sources) source.disable();
  }

  enableAllInterrupts(): void {
    for (const source of this.#sources) if (source instanceof IOInterruptEventSource) source.enable();
  }

  disableAllInterrupts(): void {
    for (const source of this.#sources) if (source instanceof IOInterruptEventSource) source.disable();
  }

  /** Calls `action(target, ...parameters)` at once, inside the gate. */
  runAction<T, P extends unknown[], R>(action: (target: T, ...parameters: P) => R, target: T, ...parameters: P): R {
    this.closeGate();
    try {
      return action(target, ...parameters);
    } finally {
      this.openGate();
    }
  }

  /** Whether the caller runs within an action of this work loop. */
  inGate(): boolean {
    return this.#gateDepth > 0;
  }

  /** Always true: no other thread can reach the object. */
  onThread(): boolean {
    return true;
  }

  /** The gate is recursive, and never blocks. */
  closeGate(): void {
    this.#gateDepth++;
  }

  openGate(): void {
    if (this.#gateDepth === 0)
      throw codedError('ERR_INVALID_STATE', 'The gate was opened more often than it was closed');
    this.#gateDepth--;
  }

  override free(): void {
    super.free();
    for (const source of this.#sources) this.removeEventSource(source);
  }
}
