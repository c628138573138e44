import type { Wire } from '../../clients/impairment/Wire.js';
import type { DataLink } from '../../datalink/DataLink.js';
import type { mbuf_t } from '../../mbuf/layout.js';

/** Wraps a link so that its output passes through `wire`, if one is set. Every other member is delegated unchanged. */
export class DivertedLink implements DataLink {
  wire: Wire | null = null;

  constructor(private readonly link: DataLink) {}

  get name(): string {
    return this.link.name;
  }

  get type(): 'ethernet' | 'ip' {
    return this.link.type;
  }

  get address(): Uint8Array {
    return this.link.address;
  }

  get mtu(): number {
    return this.link.mtu;
  }

  get active(): boolean {
    return this.link.active;
  }

  get offloads(): number {
    return this.link.offloads;
  }

  get writable(): boolean {
    return this.link.writable;
  }

  get queued(): number {
    return this.link.queued;
  }

  output(packet: mbuf_t): void {
    if (this.wire === null) this.link.output(packet);
    else this.wire.send(packet);
  }

  setPromiscuous(on: boolean): void {
    this.link.setPromiscuous(on);
  }

  addMulticast(address: Uint8Array): void {
    this.link.addMulticast(address);
  }

  removeMulticast(address: Uint8Array): void {
    this.link.removeMulticast(address);
  }

  close(): void {
    this.link.close();
  }
}
