import { Total, type Traffic } from '../../datalink/Traffic.js';
import type { TunDevice } from '../../linux/TunDevice.js';
import type { IONetworkInterface } from '../../network/IONetworkInterface.js';
import { DATA_LINK } from '../../network/internals.js';

const SAMPLE_MILLISECONDS = 1000;

/**
 * Adds the frames that Linux drops from the device's queue to the interface's `kernelQueue` counter. Linux sends no
 * event for these drops, so its count is read whenever the counters are read, and when the device closes.
 *
 * The count disappears without warning if the device's namespace is deleted, so it is also sampled once a second while
 * frames arrive. Up to the last two seconds of drops can still be lost then. Frames that are still queued when a device
 * is deleted are not counted at all.
 */
export class KernelDrops {
  readonly #device: TunDevice;
  readonly #traffic: Traffic;
  readonly #timer: NodeJS.Timeout;
  #inputAtLastSample = 0;

  constructor(device: TunDevice, netif: IONetworkInterface) {
    this.#device = device;
    this.#traffic = netif[DATA_LINK].traffic;
    this.#traffic.collect = () => this.#collect();
    this.#timer = setInterval(() => this.#sample(), SAMPLE_MILLISECONDS).unref();
  }

  #collect(): void {
    this.#traffic.drop('kernelQueue', this.#device.native.claimDrops());
  }

  #sample(): void {
    const input = this.#traffic.totals[Total.InputPackets];
    if (input !== this.#inputAtLastSample) this.#collect();
    this.#inputAtLastSample = input;
  }

  /** Collects the final drop count, and counts unread frames as `closed`. Call it just before the device is closed. */
  stop(): void {
    clearInterval(this.#timer);
    this.#traffic.collect = null;
    const { native, link } = this.#device;
    // Process the pending link events first. If the device was deleted, the deletion event holds its final drop count.
    native.linkChanged(link.index);
    this.#collect();
    this.#traffic.drop('closed', native.discardInput());
  }
}
