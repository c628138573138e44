import { type Bridge, createBridge } from '../clients/public.js';
import { createPair } from '../drivers/public.js';
import { mbuf_freem } from '../mbuf/public.js';
import type { DataLink, IONetworkInterface, NetworkCard } from '../network/public.js';
import type { GatewayCounters, GatewayOptions } from './types.js';

/** The guests' interface as the gateway's stack gets it: itself, or behind a bridge that impairs the link. */
export class GuestLink {
  readonly netif: IONetworkInterface;
  readonly link: DataLink;
  readonly #bridge: Bridge | null = null;
  readonly #pair: NetworkCard[] = [];

  constructor(
    guests: IONetworkInterface,
    { impairment, clock }: GatewayOptions,
    watcher: { changed(): void; detached(): void },
  ) {
    this.netif = guests;
    this.link = guests.attachClient({ ...watcher, input: (packet) => void mbuf_freem(packet) }, 'Gateway');
    if (impairment === undefined) return;
    try {
      this.#pair = createPair({ mtu: this.link.mtu, clock });
      this.#bridge = createBridge([guests, this.#pair[0].interface], { impairment, clock });
      this.netif = this.#pair[1].interface;
    } catch (error) {
      void this.close();
      throw error;
    }
  }

  /** Whether the impairment holds frames. */
  get isBusy(): boolean {
    return this.counters().impairment?.some(({ queued }) => queued > 0) ?? false;
  }

  counters(): Pick<GatewayCounters, 'impairment'> {
    return this.#bridge === null ? {} : { impairment: this.#bridge.counters().impairment };
  }

  async close(): Promise<void> {
    this.link.close();
    await Promise.all([this.#bridge, ...this.#pair].map((part) => part?.close()));
  }
}
