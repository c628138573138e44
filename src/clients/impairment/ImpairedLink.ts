import type { mbuf_t } from '../../mbuf/public.js';
import type { DataLink } from '../../network/public.js';
import { toWireFrames } from '../../offload/public.js';
import { Impairer } from './Impairer.js';
import { checkImpairment, type ImpairmentCounters, type ImpairmentOptions } from './options.js';

/** A link whose output crosses a bad wire. Like a wire, it drops what it has no room for and never pushes back. */
export class ImpairedLink implements DataLink {
  readonly #link: DataLink;
  readonly #impairer: Impairer;
  /** None, because faults apply to wire-sized frames: a sender that merged segments would only have them cut again. */
  readonly offloads = 0;

  constructor(link: DataLink, options: ImpairmentOptions) {
    this.#link = link;
    this.#impairer = new Impairer(checkImpairment(options), (frame) => link.output(frame));
  }

  get name(): string {
    return this.#link.name;
  }

  get type(): 'ethernet' | 'ip' {
    return this.#link.type;
  }

  get address(): Uint8Array {
    return this.#link.address;
  }

  get mtu(): number {
    return this.#link.mtu;
  }

  get active(): boolean {
    return this.#link.active;
  }

  get writable(): boolean {
    return this.#link.writable;
  }

  get queued(): number {
    return this.#link.queued;
  }

  output(packet: mbuf_t): void {
    toWireFrames(packet, this.#link.type, this.#impairer);
  }

  setPromiscuous(on: boolean): void {
    this.#link.setPromiscuous(on);
  }

  addMulticast(address: Uint8Array): void {
    this.#link.addMulticast(address);
  }

  removeMulticast(address: Uint8Array): void {
    this.#link.removeMulticast(address);
  }

  counters(): ImpairmentCounters {
    return this.#impairer.counters();
  }

  /** Drops the frames that are under way, and closes the link beneath. */
  close(): void {
    this.#impairer.close();
    this.#link.close();
  }
}

/** Impairs what is output on `link`. Close the result in its place, also when the interface has gone. */
export function impairLink(link: DataLink, options: ImpairmentOptions): ImpairedLink {
  return new ImpairedLink(link, options);
}
