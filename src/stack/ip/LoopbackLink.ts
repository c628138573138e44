import { Work } from '../../base/dispatch.js';
import { type DataLink, type DataLinkClient, Offload } from '../../datalink/DataLink.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem_list, mbuf_nextpkt, mbuf_pkthdr_len, mbuf_setnextpkt } from '../../mbuf/mbuf.js';
import { IpLimit } from '../../wire/ip-header.js';
import type { IpCounters } from './IpCounters.js';

/**
 * The bounds of the loopback queue. The link stops being writable at half of either, and drops packets at the bound.
 */
const enum Limit {
  Packets = 1024,
  Bytes = 4 << 20,
}

/** The link from a stack to itself. It delivers after the sender has returned, so that no layer is re-entered. */
export class LoopbackLink implements DataLink {
  readonly name = 'lo';
  readonly type = 'ip';
  readonly address = new Uint8Array(0);
  readonly mtu: number = IpLimit.Length;
  readonly offloads = Offload.Checksum | Offload.Tcp4 | Offload.Tcp6;
  active = true;
  private head: mbuf_t | null = null;
  private tail: mbuf_t | null = null;
  private packets = 0;
  private bytes = 0;
  private readonly work = new Work(() => this.deliver());

  constructor(
    private readonly client: DataLinkClient,
    private readonly counters: IpCounters,
  ) {}

  get writable(): boolean {
    return this.packets <= Limit.Packets / 2 && this.bytes <= Limit.Bytes / 2;
  }

  get queued(): number {
    return this.packets;
  }

  output(packet: mbuf_t): void {
    if (!this.active || this.packets >= Limit.Packets || this.bytes >= Limit.Bytes) {
      this.counters.drop(packet, 'loopbackFull');
      return;
    }
    if (this.tail === null) this.head = packet;
    else mbuf_setnextpkt(this.tail, packet);
    this.tail = packet;
    this.packets++;
    this.bytes += mbuf_pkthdr_len(packet);
    this.work.raise();
  }

  // A loopback has no shared medium, and so has no address filter.
  setPromiscuous(): void {}
  addMulticast(): void {}
  removeMulticast(): void {}

  close(): void {
    this.active = false;
    mbuf_freem_list(this.takeAll());
  }

  private takeAll(): mbuf_t | null {
    const list = this.head;
    this.head = this.tail = null;
    this.packets = this.bytes = 0;
    return list;
  }

  private deliver(): void {
    const wasFull = !this.writable;
    let packet = this.takeAll();
    while (packet !== null && this.active) {
      const next = mbuf_nextpkt(packet);
      mbuf_setnextpkt(packet, null);
      this.client.input(packet);
      packet = next;
    }
    mbuf_freem_list(packet);
    this.client.inputDone?.();
    if (wasFull) this.client.drain?.();
  }
}
