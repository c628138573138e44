import { type IOReturn, kIOReturnBadArgument, kIOReturnSuccess, kIOReturnUnsupported } from '../iokit/IOReturn.js';
import type { OSObject } from '../libkern/OSObject.js';
import { randomMac } from '../wire/ethernet.js';
import {
  kIOEthernetAddressSize,
  kIOEthernetMaxPacketSize,
  kIOEthernetMinPacketSize,
  kIOMACAddress,
  kIOMaxPacketSize,
  kIOMinPacketSize,
  kIOPacketFilterBroadcast,
  kIOPacketFilterMulticast,
  kIOPacketFilterMulticastAll,
  kIOPacketFilterPromiscuous,
  kIOPacketFilterUnicast,
  kRequestSetMulticastList,
} from './constants.js';
import { tolerated, warnOfResult } from './driver-mistakes.js';
import { IOEthernetInterface } from './IOEthernetInterface.js';
import { IONetworkController } from './IONetworkController.js';
import type { IONetworkInterface } from './IONetworkInterface.js';
import type { IONumberResult } from './IOOutputHandler.js';
import { FORGET_MODES, PERFORM_REQUEST } from './internals.js';

const ALWAYS_ON = kIOPacketFilterUnicast | kIOPacketFilterBroadcast;
const MULTICAST = kIOPacketFilterMulticast | kIOPacketFilterMulticastAll;
const ALL_FILTERS = ALWAYS_ON | MULTICAST | kIOPacketFilterPromiscuous;

/**
 * The base class of Ethernet drivers. A driver overrides at least `enable`, `disable` and `outputPacket`.
 *
 * The interface filters received frames in software. A driver therefore needs `setPromiscuousMode`, `setMulticastMode`
 * and `setMulticastList` only if its device has filters that would otherwise discard wanted frames.
 */
export abstract class IOEthernetController extends IONetworkController {
  #address: Uint8Array | null = null;
  #filters = 0;

  /**
   * Returns the card's 6-byte MAC address. The default is a random, locally administered address. If the address
   * changes later, call `broadcastEvent(kIONetworkEventTypeDLIL)`.
   */
  getHardwareAddress(): Uint8Array | null {
    this.#address ??= randomMac();
    return this.#address.slice();
  }

  /** Returns the length in bytes of the longest frame, including its header and CRC. */
  getMaxPacketSize(): number {
    return kIOEthernetMaxPacketSize;
  }

  /** Returns the length in bytes of the shortest frame on a real wire, including its header and CRC. */
  getMinPacketSize(): number {
    return kIOEthernetMinPacketSize;
  }

  protected override allocateNetworkInterface(): IONetworkInterface | null {
    return new IOEthernetInterface();
  }

  protected override publishCapabilities(): boolean {
    const address = this.getHardwareAddress();
    if (address && address.length !== kIOEthernetAddressSize) {
      warnOfResult(this, 'getHardwareAddress', address, 'a Uint8Array of 6 bytes, or null');
    }
    if (address?.length === kIOEthernetAddressSize) this.setProperty(kIOMACAddress, address);
    this.setProperty(kIOMaxPacketSize, this.getMaxPacketSize(), 32);
    this.setProperty(kIOMinPacketSize, this.getMinPacketSize(), 32);
    return super.publishCapabilities();
  }

  protected override getPacketFilters(): IONumberResult {
    return { result: kIOReturnSuccess, value: ALL_FILTERS };
  }

  /** Turns on exactly these filters, calling `setMulticastMode` or `setPromiscuousMode` if that mode changes. */
  protected override enablePacketFilters(filters: number): IONumberResult {
    let result = filters & ~ALL_FILTERS ? kIOReturnUnsupported : kIOReturnSuccess;
    const apply = (mask: number, hook: (on: boolean) => IOReturn) => {
      const wanted = filters & mask;
      const outcome = !wanted === !(this.#filters & mask) ? kIOReturnSuccess : hook(wanted !== 0);
      if (outcome === kIOReturnSuccess) this.#filters = (this.#filters & ~mask) | wanted;
      else result = outcome;
    };
    apply(ALWAYS_ON, () => kIOReturnSuccess);
    apply(MULTICAST, (on) => tolerated(this, 'setMulticastMode', this.setMulticastMode(on)));
    apply(kIOPacketFilterPromiscuous, (on) => tolerated(this, 'setPromiscuousMode', this.setPromiscuousMode(on)));
    return { result, value: this.#filters };
  }

  /** Called when the device must start or stop receiving frames for all addresses. The default does nothing. */
  protected setPromiscuousMode(_active: boolean): IOReturn {
    return kIOReturnSuccess;
  }

  /** Called when the device must start or stop receiving multicast frames. The default does nothing. */
  protected setMulticastMode(_active: boolean): IOReturn {
    return kIOReturnSuccess;
  }

  /**
   * Gives the driver the multicast addresses that clients have joined. The list is empty while the interface accepts
   * all multicast (`kIOPacketFilterMulticastAll`).
   */
  protected setMulticastList(_addresses: readonly Uint8Array[]): IOReturn {
    return kIOReturnSuccess;
  }

  /** @internal */
  protected override [FORGET_MODES](): void {
    this.#filters = 0;
  }

  /** @internal */
  protected override [PERFORM_REQUEST](sender: OSObject, request: number, argument: unknown, reply: unknown): IOReturn {
    if (request !== kRequestSetMulticastList) return super[PERFORM_REQUEST](sender, request, argument, reply);
    if (!Array.isArray(argument) || !argument.every(isMac)) return kIOReturnBadArgument;
    return tolerated(this, 'setMulticastList', this.setMulticastList(argument));
  }
}

function isMac(address: unknown): boolean {
  return address instanceof Uint8Array && address.length === kIOEthernetAddressSize;
}
