import { Total, type Traffic } from '../../datalink/Traffic.js';
import type { TunDevice } from '../../linux/TunDevice.js';
import type { IONetworkInterface } from '../../network/IONetworkInterface.js';
import { DATA_LINK } from '../../network/internals.js';

const SAMPLE_MILLISECONDS = 1000;

/**
 * Brings the frames that Linux drops in the device's queue into the interface's counters. Linux sends no news of
 * them, so it is asked when the counters are read and when the device closes. Its count vanishes unannounced with the
 * device's namespace, so it is also asked once a second while frames arrive.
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

  /** Takes the last count, with the frames that will now never be read. Call it just before the device is closed. */
  stop(): void {
    clearInterval(this.#timer);
    this.#traffic.collect = null;
    const { native, link } = this.#device;
    // If the device was deleted, the news of that holds its last count.
    native.linkChanged(link.index);
    this.#collect();
    this.#traffic.drop('closed', native.discardInput());
  }
}
