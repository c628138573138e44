import { Field, type mbuf_t } from './layout.js';
import { mbuf_freem_list, orNull } from './mbuf.js';
import { headerOf, headers } from './pool.js';

/** Cuts a packet off the front of its list, and returns the rest of the list, or 0. */
export function unlinkPacket(m: mbuf_t): number {
  const link = headerOf(m) + Field.NextPacket;
  const rest = headers[link];
  headers[link] = 0;
  return rest;
}

/**
 * Packets in order of arrival, for one thread. They are linked through their own headers, so only the pool bounds it.
 */
export class PacketList {
  #head = 0;
  /** Where the last packet's link lies in `headers`. */
  #tailLink = 0;

  get isEmpty(): boolean {
    return this.#head === 0;
  }

  /** Takes a packet, or a list of them. */
  append(packets: mbuf_t): void {
    let link = headerOf(packets) + Field.NextPacket;
    while (headers[link] !== 0) link = headerOf(headers[link] as mbuf_t) + Field.NextPacket;
    if (this.#head === 0) this.#head = packets;
    else headers[this.#tailLink] = packets;
    this.#tailLink = link;
  }

  /** Hands over the first packet, which must exist. If somebody has freed it, this throws and leaves the list empty. */
  shift(): mbuf_t {
    const first = this.#head as mbuf_t;
    this.#head = 0;
    this.#head = unlinkPacket(first);
    return first;
  }

  /** Frees the packets, and returns their number. */
  clear(): number {
    const list = orNull(this.#head);
    this.#head = 0;
    return mbuf_freem_list(list);
  }
}
