import { Errno } from '../../linux/errno.js';
import { type FrameTable, Mode } from '../../linux/FrameTable.js';
import type { TunDevice } from '../../linux/TunDevice.js';
import { mbuf_concatenate, setFilled } from '../../mbuf/chain.js';
import { type mbuf_t, Size } from '../../mbuf/layout.js';
import { mbuf_offset } from '../../mbuf/mbuf.js';
import { allocate, largeClustersFree, release } from '../../mbuf/pool.js';
import { kInputOptionQueuePacket } from '../../network/constants.js';
import type { IONetworkInterface } from '../../network/IONetworkInterface.js';
import { prefixLength, removePrefix } from './framing.js';

const enum Slot {
  Most = 128,
  Headroom = 64,
  FirstLength = Size.Small - Headroom,
  /** The largest MTU whose frames, with any headers and tags, are sure to be shorter than that. */
  SmallMtu = FirstLength - 64,
  /** Large clusters that a batch does not take, so that clients can still allocate their replies. */
  LargeReserve = 128,
}

/**
 * Reads batches of frames straight into the pool. With offloads or a large MTU any read may bring 64 KiB, yet most
 * frames are small, so each read scatters into a small cluster and a large one, and the large one goes back unless it
 * was needed. Between batches the receiver holds nothing.
 */
export class Receiver {
  /** Of the last batch: its frames, the bytes in their large clusters, and whether more frames may be waiting. */
  count = 0;
  largeBytes = 0;
  filled = false;
  /** The errno of a read that failed, or 0. */
  error = 0;

  readonly #small = new Int32Array(Slot.Most);
  readonly #large = new Int32Array(Slot.Most);
  readonly #prefix: number;
  readonly #mode: number;
  /**
   * Whether each read also gets a large cluster. It stays on, as long frames may be queued after the MTU has fallen.
   */
  #scatter: boolean;
  #wanted = 2;
  #posted = 0;
  /** Where the batch starts in the table. */
  #start = 0;
  readonly #device: TunDevice;
  readonly #netif: IONetworkInterface;

  constructor(device: TunDevice, netif: IONetworkInterface) {
    this.#device = device;
    this.#netif = netif;
    this.#prefix = prefixLength(device);
    this.#mode = device.adopted ? Mode.Read | Mode.MayBlock : Mode.Read;
    this.#scatter = device.virtioHeaderLength > 0;
  }

  /** Offers buffers for one batch. Returns false if the pool has none. */
  post(table: FrameTable): boolean {
    const { fd, link } = this.#device;
    const wanted = Math.min(this.#wanted, table.room(2));
    this.#scatter ||= link.mtu > Slot.SmallMtu;
    this.#start = table.frames;
    let slot = 0;
    for (; slot < wanted; slot++) {
      const small = allocate(Slot.Headroom, Slot.FirstLength);
      if (small === null) break;
      const large =
        this.#scatter && (slot < 2 || largeClustersFree() > Slot.LargeReserve) ? allocate(0, Size.Large) : null;
      if (this.#scatter && large === null) {
        release(small);
        break;
      }
      this.#small[slot] = small;
      this.#large[slot] = large ?? 0;
      table.addFrame(fd, this.#mode);
      table.addPiece(mbuf_offset(small), Slot.FirstLength);
      if (large !== null) table.addPiece(mbuf_offset(large), Size.Large);
    }
    this.#posted = slot;
    return slot > 0 || wanted === 0;
  }

  /** Queues the frames that were read on the interface, and frees the other buffers. */
  complete(table: FrameTable): void {
    const posted = this.#posted;
    if (posted === 0) return;
    this.#posted = 0;
    // Backwards, so that the pool hands the same clusters out first next time, while they are in the cache.
    for (let slot = posted - 1; slot >= 0; slot--) this.#settle(slot, table.result(this.#start + slot));
    let count = 0;
    for (let slot = 0; slot < posted; slot++) {
      const m = this.#small[slot] as mbuf_t;
      if (m === 0) continue;
      count++;
      if (this.#prefix > 0) removePrefix(this.#device, m);
      this.#netif.inputPacket(m, 0, kInputOptionQueuePacket);
    }
    this.count = count;
    this.filled = count === posted;
    // A read that finds nothing costs almost as much as one that does, so ask for only one more than last came.
    this.#wanted = Math.min(Slot.Most, this.filled ? count * 2 : count + 1);
  }

  /** Makes a packet of a slot's buffers, or empties the slot. */
  #settle(slot: number, length: number): void {
    const small = this.#small[slot] as mbuf_t;
    const large = this.#large[slot] as mbuf_t;
    if (length > Slot.FirstLength) {
      setFilled(large, length - Slot.FirstLength);
      mbuf_concatenate(small, large);
      this.largeBytes += length - Slot.FirstLength;
      return;
    }
    if (large !== 0) release(large);
    if (length > this.#prefix && (large !== 0 || length < Slot.FirstLength)) {
      setFilled(small, length);
      return;
    }
    release(small);
    this.#small[slot] = 0;
    if (length !== -Errno.Again) this.#refused(length);
  }

  #refused(result: number): void {
    if (result === Slot.FirstLength) {
      // A read that fills its only buffer was cut short silently: the MTU was raised before our watcher heard of it.
      this.#scatter = true;
      this.#netif.countDrop('truncated');
    } else if (result >= 0 || result === -Errno.Invalid) {
      this.#netif.countDrop('refusedByKernel');
    } else {
      this.error = result;
    }
  }
}
