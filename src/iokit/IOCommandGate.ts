import type { OSObject } from '../libkern/OSObject.js';
import { IOEventSource, initEventSource } from './IOEventSource.js';
import { type IOReturn, kIOReturnBadArgument, kIOReturnNotPermitted, kIOReturnNotReady } from './IOReturn.js';

export type IOCommandGateAction<O extends OSObject = OSObject, P extends unknown[] = never[]> = (
  owner: O,
  ...parameters: P
) => IOReturn;

/** Runs actions at once, inside its work loop's gate. */
export class IOCommandGate extends IOEventSource<IOCommandGateAction> {
  /** The caller releases the gate, after removing it from its work loop. */
  static commandGate<O extends OSObject>(owner: O, action: IOCommandGateAction<O> | null = null): IOCommandGate {
    return initEventSource(new IOCommandGate(), owner, action);
  }

  /** Runs the gate's own action. */
  runCommand(...parameters: unknown[]): IOReturn {
    return this.runAction(this.action, ...(parameters as never[]));
  }

  /** The action's result; or kIOReturnNotReady with no work loop, and kIOReturnNotPermitted while disabled. */
  runAction<O extends OSObject, P extends unknown[]>(
    action: IOCommandGateAction<O, P> | null,
    ...parameters: P
  ): IOReturn {
    if (typeof action !== 'function') return kIOReturnBadArgument;
    if (this.workLoop === null) return kIOReturnNotReady;
    if (!this.enabled) return kIOReturnNotPermitted;
    return this.workLoop.runAction(action, this.owner as O, ...parameters);
  }

  /** The same as `runCommand`: no other thread can hold the gate. */
  attemptCommand(...parameters: unknown[]): IOReturn {
    return this.runCommand(...parameters);
  }

  /** The same as `runAction`: no other thread can hold the gate. */
  attemptAction<O extends OSObject, P extends unknown[]>(
    action: IOCommandGateAction<O, P> | null,
    ...parameters: P
  ): IOReturn {
    return this.runAction(action, ...parameters);
  }
}
