import { codedError } from '../base/errors.js';
import { kIOReturnSuccess } from '../iokit/IOReturn.js';
import { IOService } from '../iokit/IOService.js';
import { stringFromReturn } from '../iokit/return-names.js';
import type { IONetworkInterface } from './IONetworkInterface.js';
import { ATTACH, REGISTER, REGISTRATION_ERROR, UNREGISTER } from './internals.js';

/** This thread's registered interfaces, each with the IONetworkStack that holds it open. */
const stacks = new Map<IONetworkInterface, IONetworkStack>();

/**
 * The service that gives an interface its unit number and keeps it attached to the data link layer. Each registered
 * interface has its own instance. This class is unrelated to the TCP/IP stack of `createStack`.
 */
export class IONetworkStack extends IOService {
  /** Returns the registered interfaces of this thread, without retaining them. */
  static getInterfaces(): IONetworkInterface[] {
    return [...stacks.keys()];
  }

  /**
   * @internal Registers an interface, and returns whether that succeeded. On failure the interface is unregistered
   * again, and an error from attaching it is stored in the controller's `REGISTRATION_ERROR`.
   */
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

  /** @internal Unregisters an interface. Does nothing if the interface is not registered. */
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

  /** Terminates the interface too, because an interface cannot pass traffic without its IONetworkStack. */
  override willTerminate(provider: IOService, options: number): boolean {
    for (const [netif, stack] of stacks) if (stack === this) netif.terminate();
    return super.willTerminate(provider, options);
  }
}

/**
 * Chooses an interface's unit number. An interface whose name was set takes the number at the end of that name. Any
 * other interface takes the first free unit, counting up from its current unit.
 */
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
