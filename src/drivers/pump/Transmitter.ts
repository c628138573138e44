import { Errno } from '../../linux/errno.js';
import { type FrameTable, Mode } from '../../linux/FrameTable.js';
import { countPieces } from '../../mbuf/chain.js';
import { mbuf_dup } from '../../mbuf/copy.js';
import { type mbuf_t, Size } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_len, mbuf_next, mbuf_offset, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import type { IONetworkInterface } from '../../network/IONetworkInterface.js';

export const enum Chain {
  /** A longer chain is copied into one mbuf. A prefix may add one more. */
  Longest = 64,
}

/** Collects frames, to be written from the pool in one batch. It owns each until the kernel has taken it. */
export abstract class Transmitter {
  size = 0;
  /** Whether the last write found the send buffer full. */
  blocked = false;

  protected readonly packets: Int32Array;
  /** A number of the subclass's for each of those, such as its destination. */
  protected readonly tags: Uint8Array;
  protected mode: number;
  readonly #netif: IONetworkInterface;
  readonly #capacity: number;
  /** How many frames are in each write that was posted. */
  readonly #writes: Uint8Array;
  #posted = 0;
  /** Where the batch starts in the table. */
  #start = 0;

  /** It is full at `capacity` frames. One packet may become `mostFrames`. */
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

  /** Takes a packet; it must not be full. Returns false if the packet was dropped, and counted. */
  abstract add(packet: mbuf_t): boolean;

  /** Adds one write, from the frame in `slot` on, to the table. Returns its number of frames, or 0 if it has no room. */
  protected abstract postWrite(table: FrameTable, slot: number): number;

  /** The counter for the frames of a write that failed; or null if they are to be written again. */
  protected abstract dropReason(errno: number, frames: number, slot: number): string | null;

  /** Describes as many of the frames as the table has room for. */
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

  /** Frees the frames that the kernel took, and those that it refused, as drops. The rest stay for the next write. */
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

  /** Frees what is left, as drops. */
  discard(): void {
    this.#netif.countDrop('closed', this.size);
    while (this.size > 0) mbuf_freem(this.packets[--this.size] as mbuf_t);
    this.blocked = false;
  }

  /** Keeps a frame for the next write. Null stands for one that was lost for want of buffers, and gives false. */
  protected keep(frame: mbuf_t | null): boolean {
    if (frame === null) this.#netif.countDrop('noBuffers');
    else this.packets[this.size++] = frame;
    return frame !== null;
  }

  #move(from: number, to: number): void {
    this.packets[to] = this.packets[from];
    this.tags[to] = this.tags[from];
  }

  /** Takes note of a write's errno. Returns whether its frames are to be written again. */
  #failed(result: number, frames: number, slot: number): boolean {
    if (result === -Errno.Canceled) return true;
    if (result !== -Errno.Again) {
      const reason = this.dropReason(-result, frames, slot);
      if (reason !== null) this.#netif.countDrop(reason, frames);
      return reason === null;
    }
    this.blocked = true;
    this.mode |= Mode.Ordered;
    return true;
  }
}

/** Adds a frame's mbufs to the table's last write. */
export function addPieces(table: FrameTable, frame: mbuf_t): void {
  for (let m: mbuf_t | null = frame; m !== null; m = mbuf_next(m)) table.addPiece(mbuf_offset(m), mbuf_len(m));
}

/** The packet, or a copy if its chain is too long to write. If there can be none, frees it and returns null. */
export function shortened(packet: mbuf_t): mbuf_t | null {
  if (mbuf_next(packet) === null || countPieces(packet) <= Chain.Longest) return packet;
  const copy = mbuf_pkthdr_len(packet) <= Size.Large - Size.Headroom ? mbuf_dup(packet) : null;
  mbuf_freem(packet);
  return copy;
}
