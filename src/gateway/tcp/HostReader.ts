import { mbuf_concatenate, truncate } from '../../mbuf/chain.js';
import { Size as Cluster, type mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { allocate, isHalfUsed, isLow } from '../../mbuf/pool.js';
import type { Connection } from '../../stack/tcp/Connection.js';
import { Bytes } from '../../stack/tcp/limits.js';
import { type HostStream, ReadResult } from '../host/HostNetwork.js';
import { Size } from '../limits.js';

/**
 * Relays data from a host socket to a guest's connection. It reads only as much as the guest's receive window allows,
 * so the data for a slow guest waits in the host machine's kernel. Bulk data is read into the mbuf pool, and is sent
 * and retransmitted from there without a copy.
 */
export class HostReader {
  /** The total number of bytes that have been queued for the guest. */
  queued = 0;
  /** Whether the host socket has been read up to its FIN or its error. */
  isFinished = false;
  /** The size of the next read in bytes. It doubles while reads fill it, so a short message needs only one cluster. */
  #readSize: number = Cluster.Large;

  /** Reads while the guest has room, and passes a FIN on. Returns false if it stopped because the pool is empty. */
  relay(host: HostStream, guest: Connection): boolean {
    while (host.readable && !this.isFinished) {
      const room = roomIn(guest);
      if (room === 0) break;
      const packet = allocateUpTo(Math.min(room, this.#readSize));
      if (packet === null) return false;
      const length = this.#read(host, packet);
      if (length > 0) this.#queue(guest, packet, length);
      else mbuf_freem(packet);
      if (length === ReadResult.End) guest.shutdown();
    }
    return true;
  }

  /** Reads and discards up to about `most` bytes, after the guest's side has failed. Returns the number discarded. */
  discard(host: HostStream, most: number): number {
    const packet = host.readable ? allocateUpTo(Cluster.Large) : null;
    if (packet === null) return 0;
    let total = 0;
    while (total <= most && host.readable && !this.isFinished) total += Math.max(0, this.#read(host, packet));
    mbuf_freem(packet);
    return total;
  }

  #read(host: HostStream, packet: mbuf_t): number {
    const result = host.read(packet);
    if (result === ReadResult.End || result === ReadResult.Failed) this.isFinished = true;
    return result;
  }

  #queue(guest: Connection, packet: mbuf_t, length: number): void {
    if (length < mbuf_pkthdr_len(packet)) this.#readSize = Math.max(Cluster.Large, 2 * length);
    else this.#readSize = Math.min(Size.ReadAhead, 2 * this.#readSize);
    this.queued += length;
    truncate(packet, length);
    // The send queue keeps the clusters of a large read, and copies any other read. It also copies once half of the
    // large clusters are in use, so that guests that have stopped acknowledging cannot starve the drivers.
    guest.writePacket(packet, length >= Size.LeastAdopted && !isHalfUsed('largeClusters'));
  }
}

/**
 * Returns the number of bytes to read next, which is a multiple of the MSS. A connection with an empty send queue
 * always gets one segment, because TCP probes a zero window only when it has data to send.
 */
function roomIn({ engine, sendQueue, sendWindow, unsent, mss, recovery }: Connection): number {
  // Wait until the queue has drained, because a few large reads cost less than many small ones.
  if (unsent >= Cluster.Large) return 0;
  const ahead = Math.min(Size.ReadAhead, Math.max(Cluster.Large, Math.floor(recovery.congestion.window)));
  const room = Math.min(Math.min(sendWindow, Bytes.InFlight) - sendQueue.length, ahead);
  if (room >= mss && engine.sendMemory.bytes <= Size.Unacknowledged) return room - (room % mss);
  return sendQueue.length === 0 ? mss : 0;
}

/** Allocates a packet of `length` bytes, or a shorter one if the pool is low. Returns null if the pool is empty. */
function allocateUpTo(length: number): mbuf_t | null {
  const packet = allocate(0, Math.min(length, isLow('largeClusters') ? Cluster.Small : Cluster.Large));
  if (packet === null) return null;
  for (let left = length - Cluster.Large; left > 0 && !isLow('largeClusters'); left -= Cluster.Large) {
    const more = allocate(0, Math.min(left, Cluster.Large));
    if (more === null) break;
    mbuf_concatenate(packet, more);
  }
  return packet;
}
