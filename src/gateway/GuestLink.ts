import { type Bridge, createBridge } from '../clients/public.js';
import type { DataLinkLayer, LinkObserver } from '../datalink/DataLinkLayer.js';
import { Total } from '../datalink/Traffic.js';
import { createPair } from '../drivers/public.js';
import { DATA_LINK } from '../network/internals.js';
import type { IONetworkInterface, NetworkCard } from '../network/public.js';
import type { GatewayCounters, GatewayOptions } from './types.js';

/** The guests' interface as the gateway's stack gets it: itself, or behind a bridge that impairs the link. */
export class GuestLink {
  readonly netif: IONetworkInterface;
  readonly #layer: DataLinkLayer;
  readonly #observer: LinkObserver;
  readonly #bridge: Bridge | null = null;
  readonly #pair: NetworkCard[] = [];

  constructor(guests: IONetworkInterface, { impairment, clock }: GatewayOptions, observer: LinkObserver) {
    this.netif = guests;
    this.#layer = guests[DATA_LINK];
    this.#observer = observer;
    this.#layer.observers.add(observer);
    if (impairment === undefined) return;
    try {
      this.#pair = createPair({ mtu: this.mtu, clock });
      this.#bridge = createBridge([guests, this.#pair[0].interface], { impairment, clock });
      this.netif = this.#pair[1].interface;
    } catch (error) {
      void this.close();
      throw error;
    }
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

  /** How many frames the guests' card has received. */
  get framesReceived(): number {
    return this.#layer.traffic.totals[Total.InputPackets];
  }

  /** Returns a function that tells whether the frames that the impairment holds now have all left it. */
  markDelayedFrames(): () => boolean {
    const ports = () => this.counters().impairment ?? [];
    const marks = ports().map(({ outputPackets, queued }) => outputPackets + queued);
    return () => ports().every(({ outputPackets, queued }, port) => queued === 0 || outputPackets >= marks[port]);
  }

  counters(): Pick<GatewayCounters, 'impairment'> {
    return this.#bridge === null ? {} : { impairment: this.#bridge.counters().impairment };
  }

  async close(): Promise<void> {
    this.#layer.observers.delete(this.#observer);
    await Promise.all([this.#bridge, ...this.#pair].map((part) => part?.close()));
  }
}
