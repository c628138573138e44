import { Errno } from '../../linux/errno.js';
import type { FrameTable } from '../../linux/FrameTable.js';
import { mbuf_concatenate, setFilled } from '../../mbuf/chain.js';
import { type mbuf_t, Size } from '../../mbuf/layout.js';
import { mbuf_offset } from '../../mbuf/mbuf.js';
import { allocate, largeClustersFree, release } from '../../mbuf/pool.js';

export const enum Slot {
  Most = 128,
  /** Less makes more rounds, and more falls out of the processor's cache for a client that sums or copies the bytes. */
  BatchBytes = 1024 * 1024,
  Headroom = 64,
  FirstLength = Size.Small - Headroom,
  WholeLength = Size.Large - Headroom,
  /** A batch of at least this many frames, all of them large, is taken for a bulk transfer. */
  Bulk = 2,
  /** Large clusters that a batch does not take, so that clients can still allocate their replies. */
  LargeReserve = 128,
}

/**
 * Reads batches of frames straight into the pool. With offloads or a large MTU any read may bring 64 KiB, yet most
 * frames are small, so each read scatters into a small cluster and a large one, and the large one goes back unless it
 * was needed. During a bulk transfer each read gets only a large cluster, which is cheaper. Between batches the receiver holds nothing.
 */
export abstract class Receiver {
  /** Of the last batch: its frames, the bytes in their large clusters, and whether more frames may be waiting. */
  count = 0;
  largeBytes = 0;
  filled = false;
  /** The errno of a read that failed, or 0. */
  error = 0;

  /** By slot: the first mbuf, and the large one behind it or 0. */
  readonly #first = new Int32Array(Slot.Most);
  readonly #large = new Int32Array(Slot.Most);
  #wanted = 2;
  #posted = 0;
  #isBulk = false;
  /** Where the batch starts in the table. */
  #start = 0;
  readonly #fd: number;
  readonly #mode: number;
  readonly #prefix: number;

  /** `prefix` is the number of bytes that each read has in front of its frame. */
  constructor(fd: number, mode: number, prefix: number) {
    this.#fd = fd;
    this.#mode = mode;
    this.#prefix = prefix;
  }

  /** Whether each read of the next batch also gets a large cluster. */
  protected abstract scatters(): boolean;

  /** Takes what was read for this frame of the table, and queues it on the interface. */
  protected abstract received(packet: mbuf_t, table: FrameTable, frame: number): void;

  /** A read has given an errno other than EAGAIN, nothing but a prefix, or as much as its only cluster holds. */
  protected abstract refused(result: number): void;

  /** Offers buffers for one batch. Returns false if the pool has none. */
  post(table: FrameTable): boolean {
    const wanted = Math.min(this.#wanted, table.room(2));
    this.#start = table.frames;
    this.#isBulk &&= largeClustersFree() > Slot.LargeReserve + wanted;
    this.#posted = this.#isBulk ? this.#postWhole(table, wanted) : this.#postScattered(table, wanted);
    return this.#posted > 0 || wanted === 0;
  }

  /** Returns how many reads it has added to the table. */
  #postWhole(table: FrameTable, wanted: number): number {
    for (let slot = 0; slot < wanted; slot++) {
      const m = allocate(Slot.Headroom, Slot.WholeLength);
      if (m === null) return slot;
      this.#first[slot] = m;
      table.addFrame(this.#fd, this.#mode);
      table.addPiece(mbuf_offset(m), Slot.WholeLength);
    }
    return wanted;
  }

  #postScattered(table: FrameTable, wanted: number): number {
    const scatter = this.scatters();
    let slot = 0;
    for (; slot < wanted; slot++) {
      const small = allocate(Slot.Headroom, Slot.FirstLength);
      if (small === null) break;
      const large = scatter && (slot < 2 || largeClustersFree() > Slot.LargeReserve) ? allocate(0, Size.Large) : null;
      if (scatter && large === null) {
        release(small);
        break;
      }
      this.#first[slot] = small;
      this.#large[slot] = large ?? 0;
      table.addFrame(this.#fd, this.#mode);
      table.addPiece(mbuf_offset(small), Slot.FirstLength);
      if (large !== null) table.addPiece(mbuf_offset(large), Size.Large);
    }
    return slot;
  }

  /** Queues the frames that were read on the interface, and frees the other buffers. */
  complete(table: FrameTable): void {
    const posted = this.#posted;
    if (posted === 0) return;
    this.#posted = 0;
    // Backwards, so that the pool hands the same clusters out first next time, while they are in the cache.
    let largeFrames = 0;
    for (let slot = posted - 1; slot >= 0; slot--) {
      const length = table.result(this.#start + slot);
      if (this.#isBulk) this.#settleWhole(slot, length);
      else this.#settle(slot, length);
      if (length <= Slot.FirstLength) continue;
      largeFrames++;
      this.largeBytes += length - Slot.FirstLength;
    }
    let count = 0;
    for (let slot = 0; slot < posted; slot++) {
      const m = this.#first[slot] as mbuf_t;
      if (m === 0) continue;
      count++;
      this.received(m, table, this.#start + slot);
    }
    this.count = count;
    // One small frame ends it, since that now holds a large cluster.
    if (count > 0) this.#isBulk = largeFrames === count && (this.#isBulk || count >= Slot.Bulk);
    this.filled = count === posted;
    // A read that finds nothing costs almost as much as one that does, so ask for only one more than last came.
    const most =
      this.largeBytes === 0 ? Slot.Most : Math.min(Slot.Most, Math.ceil((count * Slot.BatchBytes) / this.largeBytes));
    this.#wanted = Math.min(most, this.filled ? count * 2 : count + 1);
  }

  /** Makes a packet of a slot's buffers, or empties the slot. */
  #settle(slot: number, length: number): void {
    const small = this.#first[slot] as mbuf_t;
    const large = this.#large[slot] as mbuf_t;
    if (length > Slot.FirstLength) {
      setFilled(large, length - Slot.FirstLength);
      mbuf_concatenate(small, large);
      return;
    }
    if (large !== 0) release(large);
    if (length > this.#prefix && (large !== 0 || length < Slot.FirstLength)) {
      setFilled(small, length);
      return;
    }
    this.#empty(slot, length);
  }

  #settleWhole(slot: number, length: number): void {
    if (length > this.#prefix) setFilled(this.#first[slot] as mbuf_t, length);
    else this.#empty(slot, length);
  }

  #empty(slot: number, length: number): void {
    release(this.#first[slot] as mbuf_t);
    this.#first[slot] = 0;
    if (length !== -Errno.Again) this.refused(length);
  }
}
