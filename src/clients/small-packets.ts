/**
 * Helpers that move long-lived packets into small clusters. The pool has few large clusters, and the drivers need those
 * for reading.
 */
import {
  mbuf_allocpacket,
  mbuf_concatenate,
  mbuf_copydata,
  mbuf_freem,
  mbuf_leadingspace,
  mbuf_maxlen,
  mbuf_mclhasreference,
  mbuf_memory,
  mbuf_next,
  mbuf_offset,
  mbuf_pkthdr_len,
  type mbuf_t,
  mbufPool,
} from '../mbuf/public.js';

/** The size of a small cluster and a new packet's default headroom, in bytes. They must match mbuf/layout.ts. */
const enum Cluster {
  Small = 2048,
  Headroom = 128,
}

/** Returns how many more packets of up to 2 KiB the pool can allocate. */
export function smallPacketsAvailable(): number {
  return Math.min(mbufPool.available('mbufs'), mbufPool.available('smallClusters'));
}

/** Returns the number of small clusters that a copy of the frame needs. */
export function clustersFor(frame: mbuf_t): number {
  return Math.ceil((Cluster.Headroom + mbuf_pkthdr_len(frame)) / Cluster.Small);
}

/** Frees `frame`, and returns a writable copy without offload state, or null if the pool is empty. */
export function moveToSmallClusters(frame: mbuf_t): mbuf_t | null {
  const length = mbuf_pkthdr_len(frame);
  let copy: mbuf_t | null = null;
  for (let done = 0; done < length || copy === null; ) {
    const headroom: number = copy === null ? Cluster.Headroom : 0;
    const part = Math.min(length - done, Cluster.Small - headroom);
    const piece = mbuf_allocpacket(part, headroom);
    if (piece === null) {
      if (copy !== null) mbuf_freem(copy);
      copy = null;
      break;
    }
    mbuf_copydata(frame, done, mbuf_memory(), mbuf_offset(piece), part);
    if (copy === null) copy = piece;
    else mbuf_concatenate(copy, piece);
    done += part;
  }
  mbuf_freem(frame);
  return copy;
}

/** Like `moveToSmallClusters`, but returns the frame itself if all its clusters are small and unshared. */
export function leaveLargeClusters(frame: mbuf_t): mbuf_t | null {
  for (let m: mbuf_t | null = frame; m !== null; m = mbuf_next(m)) {
    if (mbuf_mclhasreference(m) || mbuf_leadingspace(m) + mbuf_maxlen(m) > Cluster.Small)
      return moveToSmallClusters(frame);
  }
  return frame;
}
