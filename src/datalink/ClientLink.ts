import { guarded } from '../base/callbacks.js';
import { invalidValue } from '../base/errors.js';
import type { mbuf_t } from '../mbuf/layout.js';
import { newHolder, takeFromClient } from '../mbuf/ownership.js';
import { unlinkPacket } from '../mbuf/PacketList.js';
import { Ethernet, formatMac } from '../wire/ethernet.js';
import type { DataLink, DataLinkClient } from './DataLink.js';
import type { DataLinkLayer } from './DataLinkLayer.js';
import { checkForLeaks, watchForLeaks } from './leaks.js';
import type { OutputPath } from './OutputPath.js';

/** Implements `DataLink`: one client's attachment to an interface, with the receive filters that the client set. */
export class ClientLink implements DataLink {
  readonly client: DataLinkClient;
  /** The owner id that is stored in each packet given to this client, so that leaks can be traced to the client. */
  readonly holder = newHolder();
  closed = false;
  promiscuous = false;
  /** The number of times that the client has joined each multicast group, keyed by the MAC address as text. */
  readonly groups = new Map<string, number>();

  readonly #layer: DataLinkLayer;
  readonly #path: OutputPath;
  readonly #onClose: () => void;

  constructor(layer: DataLinkLayer, client: DataLinkClient, clientName: string, onClose: () => void) {
    this.client = client;
    this.#layer = layer;
    this.#path = layer.output;
    this.#onClose = onClose;
    if (!client.holdsPackets) watchForLeaks(this.holder, `${clientName} on ${layer.name}`);
  }

  get name(): string {
    return this.#layer.name;
  }

  get type(): 'ethernet' | 'ip' {
    return this.#layer.type;
  }

  get address(): Uint8Array {
    return this.#layer.address;
  }

  get mtu(): number {
    return this.#layer.mtu;
  }

  get active(): boolean {
    return this.#layer.active;
  }

  get offloads(): number {
    return this.#path.offloads;
  }

  get writable(): boolean {
    return this.#path.senders?.congested !== true;
  }

  get queued(): number {
    return this.#path.senders?.size ?? 0;
  }

  output(packets: mbuf_t): void {
    let rest: number = packets;
    do {
      const packet = takeFromClient(rest as mbuf_t);
      rest = unlinkPacket(packet);
      if (this.closed) this.#path.discard(packet, 'closed');
      else this.#path.frame(packet);
    } while (rest !== 0);
  }

  setPromiscuous(on: boolean): void {
    if (this.closed || on === this.promiscuous) return;
    this.promiscuous = on;
    this.#layer.filtersChanged();
  }

  addMulticast(address: Uint8Array): void {
    this.#countMembership(address, 1);
  }

  removeMulticast(address: Uint8Array): void {
    this.#countMembership(address, -1);
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.#layer.removeLink(this);
    this.#onClose();
    checkForLeaks(this.holder);
  }

  /** Closes the link from the interface's side, and tells the client. */
  detach(error: Error | null): void {
    if (this.closed) return;
    this.close();
    guarded(() => this.client.detached?.(error));
  }

  #countMembership(address: Uint8Array, change: number): void {
    if (this.closed || this.type !== 'ethernet') return;
    const key = formatMac(address);
    if (address.length !== Ethernet.AddressLength || !(address[0] & Ethernet.GroupBit)) {
      throw invalidValue(`${key} is not a multicast MAC address`);
    }
    const before = this.groups.get(key) ?? 0;
    const after = Math.max(0, before + change);
    if (after > 0) this.groups.set(key, after);
    else this.groups.delete(key);
    if (before > 0 !== after > 0) this.#layer.filtersChanged();
  }
}
