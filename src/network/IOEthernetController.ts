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
 * The base of an Ethernet driver. The interface filters received frames in software, so the filter hooks are only
 * for a device that would otherwise hold frames back.
 */
export abstract class IOEthernetController extends IONetworkController {
  #address: Uint8Array | null = null;
  #filters = 0;

  /** By default a random, locally administered one. After a change, broadcast `kIONetworkEventTypeDLIL`. */
  getHardwareAddress(): Uint8Array | null {
    this.#address ??= randomMac();
    return this.#address.slice();
  }

  /** The longest frame, with its header and CRC. */
  getMaxPacketSize(): number {
    return kIOEthernetMaxPacketSize;
  }

  /** The shortest frame on a real wire, with its header and CRC. */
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

  /** Calls the hook of each mode that changes. */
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

  protected setPromiscuousMode(_active: boolean): IOReturn {
    return kIOReturnSuccess;
  }

  protected setMulticastMode(_active: boolean): IOReturn {
    return kIOReturnSuccess;
  }

  /** The groups that the clients have joined. Empty while `kIOPacketFilterMulticastAll` stands in for the list. */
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
    return Array.isArray(argument) && argument.every(isMac) ? this.setMulticastList(argument) : kIOReturnBadArgument;
  }
}

function isMac(address: unknown): boolean {
  return address instanceof Uint8Array && address.length === kIOEthernetAddressSize;
}
