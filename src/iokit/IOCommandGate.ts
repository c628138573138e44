import type { OSObject } from '../libkern/OSObject.js';
import { IOEventSource, initEventSource } from './IOEventSource.js';
import { type IOReturn, kIOReturnBadArgument, kIOReturnNotPermitted, kIOReturnNotReady } from './IOReturn.js';

/** A function that a command gate runs. It receives the gate's owner, followed by the caller's parameters. */
export type IOCommandGateAction<O extends OSObject = OSObject, P extends unknown[] = never[]> = (
  owner: O,
  ...parameters: P
) => IOReturn;

/**
 * An event source that runs actions synchronously inside its work loop's gate. The gate never blocks, so Apple's
 * `commandSleep` does not exist.
 */
export class IOCommandGate extends IOEventSource<IOCommandGateAction> {
  /** Creates a command gate. The caller releases it after removing it from its work loop. */
  static commandGate<O extends OSObject>(owner: O, action: IOCommandGateAction<O> | null = null): IOCommandGate {
    return initEventSource(new IOCommandGate(), owner, action);
  }

  /** Calls `runAction` with the action that the gate was created with. */
  runCommand(...parameters: unknown[]): IOReturn {
    return this.runAction(this.action, ...(parameters as never[]));
  }

  /**
   * Calls `action` inside the gate, and returns its result. Returns `kIOReturnNotReady` if the gate is not on a work
   * loop, and `kIOReturnNotPermitted` if the gate is disabled.
   */
  runAction<O extends OSObject, P extends unknown[]>(
    action: IOCommandGateAction<O, P> | null,
    ...parameters: P
  ): IOReturn {
    if (typeof action !== 'function') return kIOReturnBadArgument;
    if (this.workLoop === null) return kIOReturnNotReady;
    if (!this.enabled) return kIOReturnNotPermitted;
    return this.workLoop.runAction(action, this.owner as O, ...parameters);
  }

  /** The same as `runCommand`, because no other thread can hold the gate. */
  attemptCommand(...parameters: unknown[]): IOReturn {
    return this.runCommand(...parameters);
  }

  /** The same as `runAction`, because no other thread can hold the gate. */
  attemptAction<O extends OSObject, P extends unknown[]>(
    action: IOCommandGateAction<O, P> | null,
    ...parameters: P
  ): IOReturn {
    return this.runAction(action, ...parameters);
  }
}
