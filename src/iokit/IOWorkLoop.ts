import { type Clock, systemClock } from '../base/clock.js';
import { codedError } from '../base/errors.js';
import { DROP_HOLD, HOLD } from '../libkern/internals.js';
import { assertLive, OSObject } from '../libkern/OSObject.js';
import { IOEventSource } from './IOEventSource.js';
import { IOInterruptEventSource } from './IOInterruptEventSource.js';
import { type IOReturn, kIOReturnBadArgument, kIOReturnBusy, kIOReturnSuccess } from './IOReturn.js';

/**
 * Holds a driver's event sources and the clock for their timers. A work loop has no thread of its own: it runs on the
 * JavaScript thread that created it.
 */
export class IOWorkLoop extends OSObject {
  readonly #sources = new Set<IOEventSource>();
  #clock = systemClock;
  #gateDepth = 0;

  /** Creates a work loop, which the caller releases. With a `ManualClock`, a test can run timers without waiting. */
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

  /** Adds an event source and retains it. Returns `kIOReturnBusy` if the source is on another work loop. */
  addEventSource(source: IOEventSource): IOReturn {
    if (!(source instanceof IOEventSource)) return kIOReturnBadArgument;
    if (source.getWorkLoop() !== null) return this.#sources.has(source) ? kIOReturnSuccess : kIOReturnBusy;
    assertLive(this, 'add to');
    source[HOLD]();
    this.#sources.add(source);
    source.setWorkLoop(this);
    return kIOReturnSuccess;
  }

  /** Removes an event source and releases it. The source does not fire again, even for an event that is pending. */
  removeEventSource(source: IOEventSource): IOReturn {
    if (!this.#sources.delete(source)) return kIOReturnBadArgument;
    source.setWorkLoop(null);
    source[DROP_HOLD]();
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

  /** Calls `action(target, ...parameters)` synchronously inside the gate, and returns its result. */
  runAction<T, P extends unknown[], R>(action: (target: T, ...parameters: P) => R, target: T, ...parameters: P): R {
    this.closeGate();
    try {
      return action(target, ...parameters);
    } finally {
      this.openGate();
    }
  }

  /** Whether the gate is closed, as it is while an action of this work loop runs. */
  inGate(): boolean {
    return this.#gateDepth > 0;
  }

  /** Always returns true, because no other thread can access the work loop. */
  onThread(): boolean {
    return true;
  }

  /** Enters the gate. Calls may nest and never block. Each call must be balanced by `openGate`. */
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
