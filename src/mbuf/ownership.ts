/** Who owns a packet. It is kept so that a client's misuse is refused where it happens, and named. */
import { threadId } from 'node:worker_threads';
import { Field, Handle, type mbuf_t } from './layout.js';
import { endOfUsedHeaders, headerOf, headers, ownedHeaderOf } from './pool.js';

let holders = 0;

/** A number for a client's packets, which no client on another thread of a shared pool has. */
export function newHolder(): number {
  holders = (holders % 0xfffff) + 1;
  return ((threadId & 0x3ff) << 20) | holders;
}

export function setHolder(packet: mbuf_t, holder: number): void {
  headers[headerOf(packet) + Field.Holder] = holder;
}

export function holderOf(packet: mbuf_t): number {
  return headers[headerOf(packet) + Field.Holder];
}

/**
 * Gives a driver's packet to a client. The packet has another handle on each side, so a client's throws once it has
 * sent it; and one that crosses twice, as through a bridge, has its first handle again.
 */
export function giveToClient(packet: mbuf_t, holder: number): mbuf_t {
  const at = headerOf(packet);
  headers[at] = packet ^ Handle.Side;
  headers[at + Field.Holder] = holder;
  return (packet ^ Handle.Side) as mbuf_t;
}

export function takeFromClient(packet: mbuf_t): mbuf_t {
  const at = ownedHeaderOf(packet);
  headers[at] = packet ^ Handle.Side;
  headers[at + Field.Holder] = 0;
  headers[at + Field.Sent] = packet;
  return (packet ^ Handle.Side) as mbuf_t;
}

/** Gives a packet a handle that cannot be freed or sent, and that lasts until `takeBack`. */
export function lend(packet: mbuf_t): mbuf_t {
  headers[headerOf(packet)] = packet | Handle.Lent;
  return (packet | Handle.Lent) as mbuf_t;
}

export function takeBack(lent: mbuf_t): mbuf_t {
  headers[headerOf(lent)] = lent & Handle.Mask;
  return (lent & Handle.Mask) as mbuf_t;
}

/** How many live packets each holder has. It reads every header in the pool. */
export function packetsByHolder(): Map<number, number> {
  const end = endOfUsedHeaders();
  // An mbuf that has become the tail of another packet keeps a packet header that no longer counts.
  const isTail = new Uint8Array(end / Field.Count);
  for (let at = Field.Count; at < end; at += Field.Count) {
    if (headers[at] > 0) isTail[headers[at + Field.Next] & Handle.IndexMask] = 1;
  }
  const counts = new Map<number, number>();
  for (let at = Field.Count; at < end; at += Field.Count) {
    const holder = headers[at + Field.Holder];
    if (headers[at] > 0 && !isTail[at / Field.Count]) counts.set(holder, (counts.get(holder) ?? 0) + 1);
  }
  return counts;
}
