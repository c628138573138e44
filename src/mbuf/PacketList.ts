import { Field, type mbuf_t } from './layout.js';
import { mbuf_freem_list, orNull } from './mbuf.js';
import { headerOf, headers } from './pool.js';

/** Unlinks the first packet of a list. Returns the handle of the rest of the list, or 0 if there is none. */
export function unlinkPacket(m: mbuf_t): number {
  const link = headerOf(m) + Field.NextPacket;
  const rest = headers[link];
  headers[link] = 0;
  return rest;
}

/**
 * A first-in, first-out list of packets for use in one thread. The packets are linked through their own headers, so
 * only the size of the pool limits the list.
 */
export class PacketList {
  #head = 0;
  /** The index in `headers` of the last packet's `NextPacket` field. */
  #tailLink = 0;

  get isEmpty(): boolean {
    return this.#head === 0;
  }

  /** Appends a packet or a list of packets, and takes ownership of them. */
  append(packets: mbuf_t): void {
    let link = headerOf(packets) + Field.NextPacket;
    while (headers[link] !== 0) link = headerOf(headers[link] as mbuf_t) + Field.NextPacket;
    if (this.#head === 0) this.#head = packets;
    else headers[this.#tailLink] = packets;
    this.#tailLink = link;
  }

  /**
   * Removes and returns the first packet. The list must not be empty. If that packet has already been freed, this
   * method throws and leaves the list empty.
   */
  shift(): mbuf_t {
    const first = this.#head as mbuf_t;
    this.#head = 0;
    this.#head = unlinkPacket(first);
    return first;
  }

  /** Frees all the packets, and returns how many there were. */
  clear(): number {
    const list = orNull(this.#head);
    this.#head = 0;
    return mbuf_freem_list(list);
  }
}
