import { Errno } from '../../linux/errno.js';
import { type FrameTable, Mode } from '../../linux/FrameTable.js';
import { countPieces } from '../../mbuf/chain.js';
import { mbuf_dup } from '../../mbuf/copy.js';
import { type mbuf_t, Size } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_len, mbuf_next, mbuf_offset, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import type { IONetworkInterface } from '../../network/IONetworkInterface.js';

export const enum Chain {
  /** The most mbufs in a chain that is written as it is. A longer chain is copied. A prefix may add one more mbuf. */
  Longest = 64,
}

/** Collects frames and writes them from the pool in batches. It owns each frame until the kernel has accepted it. */
export abstract class Transmitter {
  size = 0;
  /** Whether the last write found the send buffer full. */
  blocked = false;

  protected readonly packets: Int32Array;
  /** One number for each entry of `packets`, for the subclass's own use, such as the index of the destination. */
  protected readonly tags: Uint8Array;
  protected mode: number;
  readonly #netif: IONetworkInterface;
  readonly #capacity: number;
  /** The number of frames in each write that was added to the table. */
  readonly #writes: Uint8Array;
  #posted = 0;
  /** The index in the table of the batch's first write. */
  #start = 0;

  /** The transmitter is full at `capacity` frames. `mostFrames` is the most frames that one packet can turn into. */
  constructor(netif: IONetworkInterface, mode: number, capacity: number, mostFrames: number) {
    this.#netif = netif;
    this.mode = mode;
    this.#capacity = capacity;
    this.packets = new Int32Array(capacity - 1 + mostFrames);
    this.tags = new Uint8Array(this.packets.length);
    this.#writes = new Uint8Array(this.packets.length);
  }

  get full(): boolean {
    return this.size >= this.#capacity;
  }

  /**
   * Takes ownership of a packet. Do not call it while `full` is true. Returns false if it dropped and counted the
   * packet.
   */
  abstract add(packet: mbuf_t): boolean;

  /**
   * Adds one write, starting with the frame in `slot`, to the table. Returns its number of frames, or 0 if the table is
   * full.
   */
  protected abstract postWrite(table: FrameTable, slot: number): number;

  /** Returns the drop reason for the frames of a failed write, or null if they should be written again. */
  protected abstract dropReason(errno: number, frames: number, slot: number): string | null;

  /** Adds writes to the table for as many of the queued frames as fit. */
  post(table: FrameTable): void {
    let posted = 0;
    this.#start = table.frames;
    for (let slot = 0; slot < this.size; ) {
      const frames = this.postWrite(table, slot);
      if (frames === 0) break;
      this.#writes[posted++] = frames;
      slot += frames;
    }
    this.#posted = posted;
  }

  /**
   * Frees the frames that the kernel accepted, and drops those that it refused. The rest stay queued for the next
   * write.
   */
  complete(table: FrameTable): void {
    const posted = this.#posted;
    if (posted === 0) return;
    const { packets } = this;
    let kept = 0;
    let slot = 0;
    this.blocked = false;
    for (let write = 0; write < posted; write++) {
      const result = table.result(this.#start + write);
      const frames = this.#writes[write];
      const again = result < 0 && this.#failed(result, frames, slot);
      for (const end = slot + frames; slot < end; slot++) {
        if (again) this.#move(slot, kept++);
        else mbuf_freem(packets[slot] as mbuf_t);
      }
    }
    while (slot < this.size) this.#move(slot++, kept++);
    this.size = kept;
    this.#posted = 0;
  }

  /** Frees all queued frames, and counts them as `closed` drops. */
  discard(): void {
    this.#netif.countDrop('closed', this.size);
    while (this.size > 0) mbuf_freem(this.packets[--this.size] as mbuf_t);
    this.blocked = false;
  }

  /** Queues a frame for the next write. If `frame` is null, it counts a `noBuffers` drop instead and returns false. */
  protected keep(frame: mbuf_t | null): boolean {
    if (frame === null) this.#netif.countDrop('noBuffers');
    else this.packets[this.size++] = frame;
    return frame !== null;
  }

  #move(from: number, to: number): void {
    this.packets[to] = this.packets[from];
    this.tags[to] = this.tags[from];
  }

  /** Handles a write's negative errno. Returns whether the write's frames should be written again. */
  #failed(result: number, frames: number, slot: number): boolean {
    if (result === -Errno.Canceled) return true;
    if (result !== -Errno.Again) {
      const reason = this.dropReason(-result, frames, slot);
      if (reason !== null) this.#netif.countDrop(reason, frames);
      return reason === null;
    }
    // The send buffer has filled, so it has a limit. From here on, io_uring must chain the writes, or one could
    // overtake a write that found the buffer full. This first batch was not chained, and may have been reordered.
    this.blocked = true;
    this.mode |= Mode.Ordered;
    return true;
  }
}

/** Adds a frame's mbufs to the table's last write. */
export function addPieces(table: FrameTable, frame: mbuf_t): void {
  for (let m: mbuf_t | null = frame; m !== null; m = mbuf_next(m)) table.addPiece(mbuf_offset(m), mbuf_len(m));
}

/**
 * Returns the packet, or frees it and returns a copy if its chain is too long to write. Returns null if the copy fails.
 */
export function shortened(packet: mbuf_t): mbuf_t | null {
  if (mbuf_next(packet) === null || countPieces(packet) <= Chain.Longest) return packet;
  const copy = mbuf_pkthdr_len(packet) <= Size.Large - Size.Headroom ? mbuf_dup(packet) : null;
  mbuf_freem(packet);
  return copy;
}
