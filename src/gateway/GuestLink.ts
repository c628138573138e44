import type { DataLinkLayer, LinkObserver } from '../datalink/DataLinkLayer.js';
import { Total } from '../datalink/Traffic.js';
import { DATA_LINK } from '../network/internals.js';
import type { IONetworkInterface } from '../network/public.js';

/** Gives the state of the guests' interface, and tells an observer when the interface changes or is detached. */
export class GuestLink {
  readonly #layer: DataLinkLayer;
  readonly #observer: LinkObserver;

  constructor(guests: IONetworkInterface, observer: LinkObserver) {
    this.#layer = guests[DATA_LINK];
    this.#observer = observer;
    this.#layer.observers.add(observer);
  }

  get active(): boolean {
    return this.#layer.active;
  }

  get mtu(): number {
    return this.#layer.mtu;
  }

  get isEthernet(): boolean {
    return this.#layer.type === 'ethernet';
  }

  /** The number of frames that the interface has received from the guests. */
  get framesReceived(): number {
    return this.#layer.traffic.totals[Total.InputPackets];
  }

  close(): void {
    this.#layer.observers.delete(this.#observer);
  }
}
