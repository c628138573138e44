import { checkType } from '../base/checks.js';
import type { Logger } from '../base/logger.js';
import { anything, between, type Check, oneOf } from '../base/options.js';
import { type IOReturn, kIOReturnSuccess } from '../iokit/IOReturn.js';
import { kIOEthernetCRCSize } from '../network/constants.js';
import { IOEthernetController } from '../network/IOEthernetController.js';
import type { IONetworkInterface } from '../network/IONetworkInterface.js';
import { IONetworkStack } from '../network/IONetworkStack.js';
import { IOPointToPointInterface } from '../network/IOPointToPointInterface.js';
import { Mtu } from '../network/ifnet.js';
import { Ethernet, parseStationMac } from '../wire/ethernet.js';

export interface VirtualCardOptions {
  /** The interface's name. By default the kind of card and the lowest free number, like `udp0`. */
  name?: string;
  /** `ip` is a link without a media header, like TUN. Default `ethernet`. */
  type?: 'ethernet' | 'ip';
  /** From 68 to 65521. Default 1500. */
  mtu?: number;
  /** The card's own MAC address. Random by default. */
  mac?: string;
  logger?: Logger;
}

export const VIRTUAL_CARD_CHECKS: Record<keyof VirtualCardOptions, Check> = {
  name: (value, name) => checkType(name, value, 'string'),
  type: oneOf('ethernet', 'ip'),
  mtu: between(Mtu.Least, Mtu.Most),
  mac: parseStationMac,
  logger: anything,
};

/** The prefix and the lowest number that no interface of this thread has with it. */
export function freeName(prefix: string): string {
  const taken = new Set(IONetworkStack.getInterfaces().map((netif) => netif.name));
  let unit = 0;
  while (taken.has(`${prefix}${unit}`)) unit++;
  return `${prefix}${unit}`;
}

/** What the drivers without a device of Linux's have in common: any MTU, and either type of link. */
export abstract class VirtualController extends IOEthernetController {
  readonly #options: VirtualCardOptions;

  constructor(options: VirtualCardOptions) {
    super();
    this.#options = options;
  }

  override getVendorString(): string {
    return 'tapkit';
  }

  override getHardwareAddress(): Uint8Array | null {
    const { type, mac } = this.#options;
    if (type === 'ip') return null;
    return mac === undefined ? super.getHardwareAddress() : parseStationMac(mac);
  }

  override getMaxPacketSize(): number {
    return Mtu.Most + Ethernet.HeaderLength + kIOEthernetCRCSize;
  }

  protected override allocateNetworkInterface(): IONetworkInterface | null {
    return this.#options.type === 'ip' ? new IOPointToPointInterface() : super.allocateNetworkInterface();
  }

  protected override configureNetworkInterface(netif: IONetworkInterface): boolean {
    return super.configureNetworkInterface(netif) && netif.setMaxTransferUnit(this.#options.mtu ?? Mtu.Default);
  }

  protected override setMaxTransferUnit(): IOReturn {
    return kIOReturnSuccess;
  }
}
