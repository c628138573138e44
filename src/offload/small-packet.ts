/** Copies that live in small clusters only. The pool has few large ones, and the drivers need them to read. */
import { mbuf_concatenate } from '../mbuf/chain.js';
import { copyOut } from '../mbuf/copy.js';
import { Field, type mbuf_t, Size } from '../mbuf/layout.js';
import { mbuf_freem, mbuf_next, mbuf_offset, mbuf_pkthdr_len } from '../mbuf/mbuf.js';
import { allocate, bytes, clusterSize, headerOf, headers } from '../mbuf/pool.js';

/**
 * A new writable packet with the first `headerLength` bytes of `source`, which are contiguous in the copy, and then
 * `length` bytes from `offset`. A jumbo frame becomes a chain. Returns null if the pool is empty.
 */
export function copyToSmallClusters(
  source: mbuf_t,
  headerLength: number,
  offset: number,
  length: number,
): mbuf_t | null {
  let done = Math.min(length, Size.Small - Size.Headroom - headerLength);
  const head = allocate(Size.Headroom, headerLength + done);
  if (head === null) return null;
  copyOut(source, 0, bytes, mbuf_offset(head), headerLength);
  copyOut(source, offset, bytes, mbuf_offset(head) + headerLength, done);
  while (done < length) {
    const part = Math.min(length - done, Size.Small);
    const piece = allocate(0, part);
    if (piece === null) {
      mbuf_freem(head);
      return null;
    }
    copyOut(source, offset + done, bytes, mbuf_offset(piece), part);
    mbuf_concatenate(head, piece);
    done += part;
  }
  return head;
}

/** Frees `frame`, and returns a writable copy of it without offload state, or null if the pool is empty. */
export function moveToSmallClusters(frame: mbuf_t): mbuf_t | null {
  const copy = copyToSmallClusters(frame, 0, 0, mbuf_pkthdr_len(frame));
  mbuf_freem(frame);
  return copy;
}

/** As `moveToSmallClusters`, but a frame that holds no large cluster is returned as it is. */
export function leaveLargeClusters(frame: mbuf_t): mbuf_t | null {
  for (let m: mbuf_t | null = frame; m !== null; m = mbuf_next(m)) {
    if (clusterSize(headers[headerOf(m) + Field.Cluster]) === Size.Large) return moveToSmallClusters(frame);
  }
  return frame;
}
