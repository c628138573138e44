import { codedError } from '../base/errors.js';
import {
  type IOReturn,
  kIOReturnError,
  kIOReturnNotAttached,
  kIOReturnStillOpen,
  kIOReturnSuccess,
} from '../iokit/IOReturn.js';
import { kIOBSDNameKey } from '../iokit/keys.js';
import { isLinkDown } from './ControllerMedia.js';
import * as k from './constants.js';
import type { IONetworkController } from './IONetworkController.js';
import type { IONetworkInterface } from './IONetworkInterface.js';
import { IONetworkStack } from './IONetworkStack.js';
import { Openers, type OpenHooks } from './Openers.js';

/** What an interface tells the data link layer as it attaches. */
export interface IfnetParams {
  name: string;
  unit: number;
  type: number;
  /** The hardware address; empty on a link that has none. */
  address: Uint8Array;
}

/** The interface's protected methods. */
interface Hooks extends OpenHooks {
  initParams(params: IfnetParams): boolean;
  setFlags(flags: number, clear: number): void;
}

const EVENTS = new Set([
  k.kIONetworkEventTypeDLIL,
  k.kIONetworkEventTypeLinkUp,
  k.kIONetworkEventTypeLinkDown,
  k.kIONetworkEventTypeLinkSpeedChange,
  k.kIONetworkEventWakeOnLANSupportChanged,
]);

/** An interface's two ends: the controller that it retains and enables, and the data link layer that it informs. */
export class Attachment {
  readonly openers: Openers;
  controller: IONetworkController | null = null;
  closed = false;
  #address: Uint8Array = new Uint8Array(0);
  #carrier = true;
  #enabled = false;
  #enabling = false;
  #wanted = false;

  constructor(
    private readonly netif: IONetworkInterface,
    private readonly hooks: Hooks,
  ) {
    this.openers = new Openers(netif, hooks);
  }

  adopt(controller: IONetworkController): void {
    const { dataLink } = this.netif;
    controller.retain();
    this.controller = controller;
    if (dataLink.output.handler === null) dataLink.route(controller.getOutputHandler());
  }

  letGo(): void {
    const { controller } = this;
    this.controller = null;
    this.netif.dataLink.route(null);
    controller?.release();
  }

  /** For termination: ends all traffic and all opens, and lets go of the controller. */
  end(): void {
    this.closed = true;
    try {
      this.changed();
      IONetworkStack.detachInterface(this.netif);
    } finally {
      this.openers.closeAll();
      this.letGo();
    }
  }

  register(): IOReturn {
    const { netif, controller } = this;
    if (controller === null) return kIOReturnNotAttached;
    if (netif.isRegistered()) return kIOReturnStillOpen;
    if (!this.#readParams()) return kIOReturnError;
    this.#carrier = !isLinkDown(controller.getLinkStatus());
    netif.setName(netif.name);
    netif.setProperty(kIOBSDNameKey, netif.name);
    netif.setProperty(k.kIOPrimaryInterface, netif.isPrimaryInterface());
    this.hooks.setState(k.kIONetworkInterfaceRegisteredState);
    return this.#setEnabled(!this.#isAsleep());
  }

  /** Disables the controller, and then, whatever that does, detaches the clients and calls `last`. */
  unregister(last: () => void): void {
    const { netif } = this;
    const error = this.controller?.failure ?? null;
    this.hooks.setState(0, k.kIONetworkInterfaceRegisteredState);
    netif.removeProperty(kIOBSDNameKey);
    try {
      this.#setEnabled(false);
    } finally {
      netif.clearInputQueue();
      netif.dataLink.detachAll(error);
      last();
    }
  }

  requireRegistered(): void {
    if (this.netif.isRegistered() && !this.closed) return;
    throw codedError('ENODEV', `The interface ${this.netif.name} ${this.closed ? 'is closed' : 'is not registered'}`);
  }

  sleep(): void {
    this.hooks.setState(k.kIONetworkInterfaceDisabledState);
    this.#setEnabled(false);
  }

  wake(): void {
    if (this.#setEnabled(this.netif.isRegistered()) !== kIOReturnSuccess) return;
    this.hooks.setState(0, k.kIONetworkInterfaceDisabledState);
  }

  event(type: number): boolean {
    if (!EVENTS.has(type) || !this.netif.isRegistered()) return false;
    if (type === k.kIONetworkEventTypeLinkUp) this.#carrier = true;
    else if (type === k.kIONetworkEventTypeLinkDown) this.#carrier = false;
    else if (type === k.kIONetworkEventTypeDLIL) this.#readParams();
    this.changed();
    return true;
  }

  /** Gives the interface's present state to the data link layer. */
  changed(): void {
    const { netif } = this;
    const running = this.#enabled && !this.#isAsleep();
    const notRunning = netif.isRegistered() ? 'disabled' : 'notRegistered';
    netif.dataLink.update({
      name: netif.name,
      type: netif.linkType,
      address: this.#address,
      mtu: netif.getMaxTransferUnit(),
      headerLength: netif.getMediaHeaderLength(),
      features: this.controller?.getFeatureSet() ?? 0,
      stopped: this.closed ? 'closed' : running && netif.isRegistered() ? null : notRunning,
      carrier: this.#carrier,
    });
    if (!this.closed) netif.dataLink.wishesChanged();
  }

  #isAsleep(): boolean {
    return (this.netif.getInterfaceState() & k.kIONetworkInterfaceDisabledState) !== 0;
  }

  /** A driver may change its power state inside `enable`. What that asks for is done afterwards. */
  #setEnabled(enabled: boolean): IOReturn {
    this.#wanted = enabled;
    if (this.#enabling || enabled === this.#enabled) return kIOReturnSuccess;
    let status: IOReturn;
    this.#enabled = false;
    this.#enabling = enabled;
    try {
      status = this.netif.issueRequest(enabled ? k.kRequestEnable : k.kRequestDisable);
    } finally {
      this.#enabling = false;
    }
    if (this.closed && enabled) return kIOReturnNotAttached;
    this.#enabled ||= enabled && status === kIOReturnSuccess;
    if (this.#enabled && !this.#wanted) this.#setEnabled(false);
    else this.hooks.setFlags(this.#enabled ? k.IFF_UP | k.IFF_RUNNING : 0, k.IFF_UP | k.IFF_RUNNING);
    return this.closed && enabled ? kIOReturnNotAttached : status;
  }

  #readParams(): boolean {
    const params: IfnetParams = { name: '', unit: 0, type: 0, address: new Uint8Array(0) };
    if (!this.hooks.initParams(params)) return false;
    this.#address = Uint8Array.from(params.address);
    return true;
  }
}
