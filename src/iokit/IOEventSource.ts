import { Work } from '../base/dispatch.js';
import { invalidType } from '../base/errors.js';
import { OSObject } from '../libkern/OSObject.js';
import type { IOWorkLoop } from './IOWorkLoop.js';

/** Any action. Each kind of event source says what it passes. */
export type IOEventSourceAction = (...parameters: never[]) => unknown;

/**
 * Something that calls its owner's action on a work loop. It starts enabled, and does not retain its owner.
 * A new kind of source calls `signalWorkAvailable` and overrides `checkForWork`.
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

  /** Work that was signalled while the source was disabled is done soon after. */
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

  /** Called by the work loop when it adds the source, and with null when it removes it. */
  setWorkLoop(workLoop: IOWorkLoop | null): void {
    this.workLoop = workLoop;
    if (this.#signalled && workLoop !== null) this.#work.raise();
  }

  /** Has `checkForWork` called soon, once, as soon as the source is enabled and on a work loop. Allocates nothing. */
  protected signalWorkAvailable(): void {
    this.#signalled = true;
    this.#work.raise();
  }

  /** Does the work, inside the gate. Returns true to be called again. */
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

/** The body of the factories. It throws, since only an argument of the wrong type can make `init` fail. */
export function initEventSource<S extends IOEventSource>(
  source: S,
  owner: OSObject,
  action: IOEventSourceAction | null,
): S {
  if (source.init(owner, action)) return source;
  source.release();
  throw invalidType('An event source needs an OSObject as its owner, and a function or null as its action');
}
