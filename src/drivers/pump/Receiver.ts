import { Errno } from '../../linux/errno.js';
import type { FrameTable } from '../../linux/FrameTable.js';
import { mbuf_concatenate, setFilled } from '../../mbuf/chain.js';
import { type mbuf_t, Size } from '../../mbuf/layout.js';
import { mbuf_offset } from '../../mbuf/mbuf.js';
import { allocate, largeClustersFree, release } from '../../mbuf/pool.js';

/** The sizes of a batch and of its slots. A slot is one read, with the clusters that it reads into. */
export const enum Slot {
  /** The most reads in one batch. */
  Most = 128,
  /**
   * A batch of large frames is limited to about this many bytes. At 256 KiB, the bridge and the gateway lose a tenth of
   * their throughput. A larger batch gains nothing, and falls out of the processor's cache before a client can checksum
   * or copy it.
   */
  BatchBytes = 1024 * 1024,
  Headroom = 64,
  FirstLength = Size.Small - Headroom,
  WholeLength = Size.Large - Headroom,
  /** A batch of at least this many frames, all of them large, switches the receiver to bulk mode. */
  Bulk = 2,
  /** The number of large clusters that a batch leaves in the pool, so that clients can still allocate their replies. */
  LargeReserve = 128,
}

/**
 * Reads batches of frames directly into the mbuf pool. The receiver holds no buffers between batches.
 *
 * With offloads or a large MTU, any read may return 64 KiB, but most frames are small. Each read therefore scatters
 * into a small cluster and a large one, and the large one is freed if it was not needed. An ACK then neither holds 64
 * KiB nor has to be copied. A device without offloads and with a small MTU needs only the small cluster.
 *
 * After a batch of only large frames, the receiver switches to bulk mode, in which each read gets only a large cluster.
 * One buffer costs less than two, both in JavaScript and in Linux. The first small frame ends bulk mode.
 */
export abstract class Receiver {
  /**
   * These three fields describe the last batch: its number of frames, the bytes in their large clusters, and whether
   * every read returned a frame, in which case more frames may be waiting.
   */
  count = 0;
  largeBytes = 0;
  filled = false;
  /** The negative errno of a read that failed, or 0. */
  error = 0;

  /** For each slot, the first mbuf, and the large mbuf that follows it or 0. */
  readonly #first = new Int32Array(Slot.Most);
  readonly #large = new Int32Array(Slot.Most);
  #wanted = 2;
  #posted = 0;
  #isBulk = false;
  /** The index in the table of the batch's first read. */
  #start = 0;
  readonly #fd: number;
  readonly #mode: number;
  readonly #prefix: number;

  /** `prefix` is the number of bytes that precede the frame in each read. */
  constructor(fd: number, mode: number, prefix: number) {
    this.#fd = fd;
    this.#mode = mode;
    this.#prefix = prefix;
  }

  /** Returns whether each read of the next batch needs a large cluster as well as a small one. */
  protected abstract scatters(): boolean;

  /** Takes ownership of a packet that was read, and queues it on the interface. `frame` is its index in the table. */
  protected abstract received(packet: mbuf_t, table: FrameTable, frame: number): void;

  /**
   * Called for a read that gave no usable frame. `result` is a negative errno other than EAGAIN, a length that covers
   * no more than the prefix, or a length that fills the read's only cluster, so that the frame may be truncated.
   */
  protected abstract refused(result: number): void;

  /** Allocates buffers for one batch of reads, and adds the reads to the table. Returns false if the pool is empty. */
  post(table: FrameTable): boolean {
    const wanted = Math.min(this.#wanted, table.room(2));
    this.#start = table.frames;
    this.#isBulk &&= largeClustersFree() > Slot.LargeReserve + wanted;
    this.#posted = this.#isBulk ? this.#postWhole(table, wanted) : this.#postScattered(table, wanted);
    return this.#posted > 0 || wanted === 0;
  }

  /** Adds reads of one large cluster each to the table, and returns how many it added. */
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
    // Unused clusters are freed in reverse, so that the pool hands out the same ones first next time, while they are
    // cached.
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
    // One small frame ends bulk mode, because in that mode it occupies a whole large cluster.
    if (count > 0) this.#isBulk = largeFrames === count && (this.#isBulk || count >= Slot.Bulk);
    this.filled = count === posted;
    // After offloads, the number of system calls matters most, so the batch size doubles while batches come back full.
    // Otherwise it falls to the last count plus one, because an empty read costs almost as much as a successful one.
    const most =
      this.largeBytes === 0 ? Slot.Most : Math.min(Slot.Most, Math.ceil((count * Slot.BatchBytes) / this.largeBytes));
    this.#wanted = Math.min(most, this.filled ? count * 2 : count + 1);
  }

  /** Turns a slot's buffers into a packet of `length` bytes, or frees them if the read gave no frame. */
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
