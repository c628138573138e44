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

/** The options that UDP cards and stream cards have in common. */
export interface VirtualCardOptions {
  /**
   * The name of the card's interface.
   * @defaultValue The kind of card and the lowest free number, such as `udp0`, `vxlan0` or `stream0`.
   */
  name?: string;
  /**
   * What the card carries: `ethernet` for Ethernet frames, or `ip` for bare IP packets, as on a TUN device. Raw UDP
   * cards and stream cards pad an Ethernet frame with zeros to 60 bytes, because the drivers of some guests drop
   * shorter frames. VXLAN cards do not pad.
   * @defaultValue `'ethernet'`
   */
  type?: 'ethernet' | 'ip';
  /**
   * The MTU in bytes, from 68 to 65521.
   * @defaultValue 1500
   */
  mtu?: number;
  /**
   * The card's own MAC address, such as `02:00:00:00:00:01`. A card of type `ip` has none.
   * @defaultValue A random address.
   */
  mac?: string;
  /**
   * A pino-compatible logger for the card's diagnostic messages.
   * @defaultValue Nothing is logged.
   */
  logger?: Logger;
}

export const VIRTUAL_CARD_CHECKS: Record<keyof VirtualCardOptions, Check> = {
  name: (value, name) => checkType(name, value, 'string'),
  type: oneOf('ethernet', 'ip'),
  mtu: between(Mtu.Least, Mtu.Most),
  mac: parseStationMac,
  logger: anything,
};

/** Returns `prefix` followed by the lowest number that gives an interface name which this thread does not use yet. */
export function freeName(prefix: string): string {
  const taken = new Set(IONetworkStack.getInterfaces().map((netif) => netif.name));
  let unit = 0;
  while (taken.has(`${prefix}${unit}`)) unit++;
  return `${prefix}${unit}`;
}

/**
 * The base class of the drivers that have no Linux device. They accept any MTU, and carry either Ethernet or bare IP.
 */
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
