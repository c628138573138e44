import { mbuf_concatenate, truncate } from '../../mbuf/chain.js';
import { Size as Cluster, type mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { allocate, isHalfUsed, isLow } from '../../mbuf/pool.js';
import type { Connection } from '../../stack/tcp/Connection.js';
import { Bytes } from '../../stack/tcp/limits.js';
import { type HostStream, ReadResult } from '../host/HostNetwork.js';
import { Size } from '../limits.js';

/**
 * Moves a host stream's bytes to a guest's connection. It reads only what the guest's window has room for, so the data
 * of a slow guest waits in the machine's kernel. Bulk data is read into the pool, and is sent and retransmitted from
 * there without a copy.
 */
export class HostReader {
  /** Bytes that have been queued for the guest. */
  queued = 0;
  /** Whether all that the host sent has been read. */
  isFinished = false;
  /** It grows while reads come back full, so that a short message takes no more than one cluster. */
  #readSize: number = Cluster.Large;

  /** Reads while there is room, and passes a FIN on. Returns false if it stopped because the pool is empty. */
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

  /** Throws away up to about `most` bytes, since the guest has gone. Returns their number. */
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
    // Flows leave half of the large clusters to the drivers, however many guests have stopped acknowledging.
    guest.writePacket(packet, length >= Size.LeastAdopted && !isHalfUsed('largeClusters'));
  }
}

/** How much to read now, in whole segments. An empty queue always gets one, so that a shut window is probed. */
function roomIn({ engine, sendQueue, sendWindow, unsent, mss, recovery }: Connection): number {
  // A few large reads cost less than many that each top the queue up.
  if (unsent >= Cluster.Large) return 0;
  const ahead = Math.min(Size.ReadAhead, Math.max(Cluster.Large, Math.floor(recovery.congestion.window)));
  const room = Math.min(Math.min(sendWindow, Bytes.InFlight) - sendQueue.length, ahead);
  if (room >= mss && engine.sendMemory.bytes <= Size.Unacknowledged) return room - (room % mss);
  return sendQueue.length === 0 ? mss : 0;
}

/** A packet of `length` bytes, or of fewer if the pool is low. Null if it is empty. */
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
