import { throwLater } from '../base/callbacks.js';
import { mbuf_copym } from '../mbuf/chain.js';
import { mbuf_pullup } from '../mbuf/copy.js';
import { Field, type mbuf_t } from '../mbuf/layout.js';
import { mbuf_freem } from '../mbuf/mbuf.js';
import { giveToClient } from '../mbuf/ownership.js';
import { PacketList } from '../mbuf/PacketList.js';
import { headerOf, headers } from '../mbuf/pool.js';
import type { ClientLink } from './ClientLink.js';
import type { FrameFilter } from './EthernetFilter.js';
import { Total, type Traffic } from './Traffic.js';

/** A copy of `kInputOptionQueuePacket` as a const enum, which compiles to a literal on the hot path. */
export const enum Input {
  Queue = 1,
}

/**
 * The receive path of an interface. A packet passes the input queue, the taps, the length check and the address filter,
 * and is then delivered to each client.
 */
export class InputPath {
  /** The attached clients. The array is replaced, never modified, so that a client can attach or close mid-batch. */
  links: readonly ClientLink[] = [];
  /** The drop reason for all received packets while none can be delivered, or null while they can. */
  refusal: string | null = 'notRegistered';
  /** The minimum frame length in bytes. A shorter frame is a runt. A delivered frame has this many contiguous bytes. */
  shortest = 1;
  filter: FrameFilter | null = null;
  tap: ((packet: mbuf_t) => void) | null = null;

  readonly #traffic: Traffic;
  readonly #queue = new PacketList();
  #flushing = false;

  constructor(traffic: Traffic) {
    this.#traffic = traffic;
  }

  /** Queues a packet or a list of packets, and takes ownership. */
  enqueue(packets: mbuf_t): void {
    this.#queue.append(packets);
  }

  /** Frees the queued packets, counts them as drops, and returns their number. */
  clear(reason: string): number {
    const count = this.#queue.clear();
    this.#traffic.drop(reason, count);
    return count;
  }

  /**
   * Delivers the queued packets and returns their number. A call from inside a client returns 0 and leaves the packets
   * to the flush in progress, which keeps them in order.
   */
  flush(): number {
    if (this.#flushing) return 0;
    const queue = this.#queue;
    let count = 0;
    this.#flushing = true;
    try {
      while (!queue.isEmpty) {
        for (; !queue.isEmpty; count++) this.#receive(queue.shift());
        this.#endBatch();
      }
    } finally {
      this.#flushing = false;
    }
    return count;
  }

  #receive(first: mbuf_t): void {
    const at = headerOf(first);
    const length = headers[at + Field.PacketLength];
    const totals = this.#traffic.totals;
    totals[Total.InputPackets]++;
    totals[Total.InputBytes] += length;
    if (this.tap !== null) this.tap(first);

    const m = headers[at + Field.Length] >= this.shortest ? first : this.#gatherHeader(first, length);
    if (m === null) return;
    if (this.refusal !== null) this.#drop(m, this.refusal);
    else if (this.filter !== null && !this.filter.accepts(m)) this.#drop(m, 'filtered');
    else if (this.links.length === 1) this.#deliver(this.links[0], m);
    else this.#deliverToAll(m);
  }

  #gatherHeader(m: mbuf_t, length: number): mbuf_t | null {
    const whole = mbuf_pullup(m, this.shortest);
    if (whole === null) this.#traffic.drop(length < this.shortest ? 'runt' : 'noBuffers');
    return whole;
  }

  #deliver(link: ClientLink, m: mbuf_t): void {
    try {
      link.client.input(giveToClient(m, link.holder));
    } catch (error) {
      throwLater(error);
    }
  }

  #deliverToAll(m: mbuf_t): void {
    const links = this.links;
    const last = links.length - 1;
    for (let i = 0; i < last; i++) {
      if (links[i].closed) continue;
      const copy = mbuf_copym(m);
      if (copy === null) this.#traffic.drop('noBuffers');
      else this.#deliver(links[i], copy);
    }
    if (links[last].closed) mbuf_freem(m);
    else this.#deliver(links[last], m);
  }

  #endBatch(): void {
    const links = this.links;
    for (let i = 0; i < links.length; i++) {
      try {
        if (!links[i].closed) links[i].client.inputDone?.();
      } catch (error) {
        throwLater(error);
      }
    }
  }

  #drop(m: mbuf_t, reason: string): void {
    mbuf_freem(m);
    this.#traffic.drop(reason);
  }
}
