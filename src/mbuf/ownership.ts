/** Tracks who owns each packet, so that a client's misuse of a packet throws a specific error at the faulty call. */
import { threadId } from 'node:worker_threads';
import { Field, Handle, type mbuf_t } from './layout.js';
import { endOfUsedHeaders, headerOf, headers, ownedHeaderOf } from './pool.js';

let holders = 0;

/**
 * Returns a new ID with which to mark one client's packets. The ID includes the thread's ID, so that clients on
 * different threads of a shared pool do not collide.
 */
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
 * Passes a packet from a driver to a client, and returns the client's handle. A packet has a different handle on each
 * side, so the client's handle becomes invalid once the client has sent the packet. A later use then throws at the
 * faulty call, and not inside a driver. A packet that crosses twice, as through a bridge, gets its original handle back.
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

/** Returns a temporary handle for a packet tap. It cannot be freed or sent, and it is valid until `takeBack`. */
export function lend(packet: mbuf_t): mbuf_t {
  headers[headerOf(packet)] = packet | Handle.Lent;
  return (packet | Handle.Lent) as mbuf_t;
}

export function takeBack(lent: mbuf_t): mbuf_t {
  headers[headerOf(lent)] = lent & Handle.Mask;
  return (lent & Handle.Mask) as mbuf_t;
}

/** Counts the live packets of each holder. This is slow, because it scans every header that has ever been used. */
export function packetsByHolder(): Map<number, number> {
  const end = endOfUsedHeaders();
  // An mbuf that has become the tail of another packet still has a stale packet header, and must not be counted.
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
