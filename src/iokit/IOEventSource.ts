import { Work } from '../base/dispatch.js';
import { invalidType } from '../base/errors.js';
import { OSObject } from '../libkern/OSObject.js';
import type { IOWorkLoop } from './IOWorkLoop.js';

/** The callback of an event source. Each kind of event source defines the parameters that it passes. */
export type IOEventSourceAction = (...parameters: never[]) => unknown;

/**
 * The base class of objects that call an action on a work loop. A new source is enabled, and it does not retain its
 * owner. To write a new kind of source, override `checkForWork` and call `signalWorkAvailable` when there is work.
 */
export class IOEventSource<A extends IOEventSourceAction = IOEventSourceAction> extends OSObject {
  protected owner: OSObject | null = null;
  protected action: A | null = null;
  protected enabled = true;
  protected workLoop: IOWorkLoop | null = null;
  readonly #work = new Work(() => this.#run());
  #signalled = false;

  override init(owner: OSObject, action: A | null = null): boolean {
    if (!(owner instanceof OSObject) || (action !== null && typeof action !== 'function')) return false;
    this.owner = owner;
    this.action = action;
    return true;
  }

  getAction(): A | null {
    return this.action;
  }

  setAction(action: A | null): void {
    this.action = action;
  }

  /** Enables the source. Work that was signalled while the source was disabled is scheduled to run. */
  enable(): void {
    this.enabled = true;
    if (this.#signalled) this.#work.raise();
  }

  disable(): void {
    this.enabled = false;
  }

  isEnabled(): boolean {
    return this.enabled;
  }

  getWorkLoop(): IOWorkLoop | null {
    return this.workLoop;
  }

  /** Called by a work loop when it adds the source, and called with null when it removes the source. */
  setWorkLoop(workLoop: IOWorkLoop | null): void {
    this.workLoop = workLoop;
    if (this.#signalled && workLoop !== null) this.#work.raise();
  }

  /**
   * Schedules one call of `checkForWork`. The call waits until the source is enabled and on a work loop. This method
   * allocates no memory.
   */
  protected signalWorkAvailable(): void {
    this.#signalled = true;
    this.#work.raise();
  }

  /** Does the source's work inside the gate. An override returns true if it needs to be called again. */
  protected checkForWork(): boolean {
    return false;
  }

  #run(): void {
    const workLoop = this.workLoop;
    if (workLoop === null || !this.enabled) return;
    this.#signalled = false;
    workLoop.closeGate();
    try {
      if (this.checkForWork()) this.signalWorkAvailable();
    } finally {
      workLoop.openGate();
    }
  }
}

/**
 * Initializes a new event source for a factory method. Only an argument of the wrong type can make `init` fail, so a
 * failure throws instead of returning null.
 */
export function initEventSource<S extends IOEventSource>(
  source: S,
  owner: OSObject,
  action: IOEventSourceAction | null,
): S {
  if (source.init(owner, action)) return source;
  source.release();
  throw invalidType('An event source needs an OSObject as its owner, and a function or null as its action');
}
