import { guarded, throwLater } from '../base/callbacks.js';
import { parseMac } from '../wire/ethernet.js';
import type { ClientLink } from './ClientLink.js';
import { InputPath } from './InputPath.js';
import { OutputPath } from './OutputPath.js';
import { type OutputHandler, type OutputQueue, type QueueSender, SENDERS } from './route.js';
import { Traffic } from './Traffic.js';

/** What the data link layer needs to know of its interface. */
export interface LinkState {
  name: string;
  type: 'ethernet' | 'ip';
  address: Uint8Array;
  mtu: number;
  headerLength: number;
  /** The offloads that the controller performs, as `Offload` bits. */
  offloads: number;
  /** The drop reason for all packets while the interface is not running, or null while it is running. */
  stopped: string | null;
  carrier: boolean;
}

/** The combined receive filters of all clients of an interface. */
export interface ReceiveFilters {
  promiscuous: boolean;
  groups: Uint8Array[];
}

/** Is told of changes to an interface's state, but is not a client and receives no packets. */
export interface LinkObserver {
  changed(): void;
  detached(error: Error | null): void;
}

/**
 * Holds one interface's clients, and the input and output paths between those clients and the driver. The interface
 * decides the link's state and reports it through `update`.
 */
export class DataLinkLayer implements QueueSender {
  readonly traffic = new Traffic();
  readonly input = new InputPath(this.traffic);
  readonly output = new OutputPath(this.traffic);
  readonly observers = new Set<LinkObserver>();
  name = '';
  type: 'ethernet' | 'ip' = 'ip';
  address: Uint8Array = new Uint8Array(0);
  mtu = 0;
  active = false;

  #stopped: string | null = 'notRegistered';

  /** `filtersChanged` is called when a client has changed its promiscuous mode or its multicast groups. */
  constructor(readonly filtersChanged: () => void) {}

  /** Applies the interface's current state. Tells clients and observers if `active`, `mtu` or `address` changed. */
  update(state: LinkState): void {
    // Segments that wait to be coalesced must reach the driver now, while it is still enabled.
    if (state.stopped !== null) this.output.flush();
    const active = state.stopped === null && state.carrier;
    const changed =
      active !== this.active || state.mtu !== this.mtu || Buffer.compare(state.address, this.address) !== 0;
    this.name = state.name;
    this.type = state.type;
    this.address = state.address;
    this.mtu = state.mtu;
    this.active = active;
    this.#stopped = state.stopped;
    this.input.shortest = Math.max(1, state.headerLength);
    this.output.setFraming(state.type, state.headerLength, state.mtu);
    this.output.offloads = state.offloads;
    this.output.refusal = state.stopped ?? (active ? null : 'linkDown');
    this.#setLinks(this.input.links);
    if (!changed || state.stopped === 'closed') return;
    for (const link of this.input.links) guarded(() => link.closed || link.client.changed?.());
    for (const observer of this.observers) guarded(() => observer.changed());
  }

  /** Sets where outgoing packets go: into `queue`, or straight to `handler` if there is no queue. */
  route(handler: OutputHandler | null, queue: OutputQueue | null): void {
    const { output } = this;
    output.senders?.remove(this);
    output.handler = handler;
    output.queue = queue;
    output.senders = queue?.[SENDERS] ?? null;
    output.senders?.add(this);
  }

  addLink(link: ClientLink): void {
    this.#setLinks([...this.input.links, link]);
  }

  removeLink(link: ClientLink): void {
    this.#setLinks(this.input.links.filter((other) => other !== link));
    if (link.promiscuous || link.groups.size > 0) this.filtersChanged();
  }

  receiveFilters(): ReceiveFilters {
    const { links } = this.input;
    const groups = new Set(links.flatMap((link) => [...link.groups.keys()]));
    return { promiscuous: links.some((link) => link.promiscuous), groups: [...groups].map(parseMac) };
  }

  drained(): void {
    const links = this.input.links;
    for (let i = 0; i < links.length; i++) {
      try {
        if (!links[i].closed) links[i].client.drain?.();
      } catch (error) {
        throwLater(error);
      }
    }
  }

  /** Tells the clients and observers that the interface is gone. */
  detachAll(error: Error | null): void {
    const observers = [...this.observers];
    this.observers.clear();
    for (const link of this.input.links) link.detach(error);
    for (const observer of observers) guarded(() => observer.detached(error));
  }

  #setLinks(links: readonly ClientLink[]): void {
    this.input.links = links;
    this.input.refusal = this.#stopped ?? (links.length === 0 ? 'noClient' : null);
  }
}
