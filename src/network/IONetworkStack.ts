import { codedError } from '../base/errors.js';
import { kIOReturnSuccess } from '../iokit/IOReturn.js';
import { IOService } from '../iokit/IOService.js';
import { stringFromReturn } from '../iokit/return-names.js';
import type { IONetworkInterface } from './IONetworkInterface.js';
import { ATTACH, REGISTER, REGISTRATION_ERROR, UNREGISTER } from './internals.js';

/** This thread's registered interfaces, each with the stack object that holds it open. */
const stacks = new Map<IONetworkInterface, IONetworkStack>();

/** The client that gives an interface its unit number and keeps it attached to the data link layer. */
export class IONetworkStack extends IOService {
  /** The registered interfaces of this thread. Not retained for the caller. */
  static getInterfaces(): IONetworkInterface[] {
    return [...stacks.keys()];
  }

  /** @internal After a failure the interface is as it was, and its controller knows the cause. */
  static [REGISTER](netif: IONetworkInterface): boolean {
    if (stacks.has(netif)) return true;
    const controller = netif.getController();
    const stack = new IONetworkStack();
    let attached = false;
    assignUnit(netif);
    stacks.set(netif, stack);
    try {
      if (!stack.init() || !stack.attach(netif) || !netif.open(stack)) return false;
      const status = netif[ATTACH]();
      attached = status === kIOReturnSuccess;
      if (!attached && controller !== null) {
        controller[REGISTRATION_ERROR] = codedError('EIO', `Cannot enable ${netif.name}: ${stringFromReturn(status)}`);
      }
      return attached;
    } finally {
      if (!attached) IONetworkStack[UNREGISTER](netif);
    }
  }

  /** @internal Does nothing for an interface that is not registered. */
  static [UNREGISTER](netif: IONetworkInterface): void {
    const stack = stacks.get(netif);
    if (stack === undefined) return;
    stacks.delete(netif);
    try {
      if (netif.isRegistered()) netif.detachFromDataLinkLayer(0, null);
    } finally {
      netif.close(stack);
      stack.terminate();
      stack.release();
    }
  }

  /** An interface without its stack object cannot pass traffic, so it goes too. */
  override willTerminate(provider: IOService, options: number): boolean {
    for (const [netif, stack] of stacks) if (stack === this) netif.terminate();
    return super.willTerminate(provider, options);
  }
}

/** An exact name keeps the number that it ends in. Any other gets the lowest free unit, from its own up. */
function assignUnit(netif: IONetworkInterface): void {
  if (netif.getInterfaceName() === netif.name) {
    netif.setUnitNumber(Number(/\d{1,4}$/.exec(netif.name)?.[0] ?? netif.getUnitNumber()));
    return;
  }
  const taken = new Set([...stacks.keys()].map((other) => other.name));
  let unit = netif.getUnitNumber();
  while (taken.has(`${netif.getNamePrefix()}${unit}`)) unit++;
  netif.setUnitNumber(unit);
}
