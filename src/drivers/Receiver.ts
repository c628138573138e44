import { Errno } from '../linux/errors.js';
import { FrameTable } from '../linux/FrameTable.js';
import type { TunDevice } from '../linux/TunDevice.js';
import { Field, type mbuf_t, Size } from '../mbuf/layout.js';
import { mbuf_offset } from '../mbuf/mbuf.js';
import { allocate, headerOf, headers, release } from '../mbuf/pool.js';
import { kInputOptionQueuePacket } from '../network/constants.js';
import type { IONetworkInterface } from '../network/IONetworkInterface.js';
import { prefixLength, removePrefix } from './framing.js';

const enum Slot {
  /** Batches of 64 measure no better. */
  Most = 32,
  Headroom = 64,
  FirstLength = Size.Small - Headroom,
}

/**
 * Reads batches of frames straight into the pool. Any read may bring 64 KiB, yet most frames are small, so each one
 * scatters into a small cluster and a large one, and the large one goes back unless it was needed. Between batches
 * the receiver holds nothing.
 */
export class Receiver {
  readonly table = new FrameTable();
  readonly #small = new Int32Array(Slot.Most);
  readonly #large = new Int32Array(Slot.Most);
  #wanted = 2;

  constructor(private readonly device: TunDevice) {}

  /** Offers buffers for one batch. Returns false if the pool has none. */
  post(): boolean {
    const { table } = this;
    table.clear();
    for (let slot = 0; slot < this.#wanted; slot++) {
      const small = allocate(Slot.Headroom, Slot.FirstLength);
      if (small === null) break;
      const large = allocate(0, Size.Large);
      if (large === null) {
        release(small);
        break;
      }
      this.#small[slot] = small;
      this.#large[slot] = large;
      table.addFrame();
      table.addPiece(mbuf_offset(small), Slot.FirstLength);
      table.addPiece(mbuf_offset(large), Size.Large);
    }
    return table.frames > 0;
  }

  /** Reads into what was posted, and queues the frames on the interface. Returns 0, or the errno of a failed read. */
  read(netif: IONetworkInterface): number {
    const { table, device } = this;
    const status = device.native.read(table.frames);
    let error = status;
    let count = 0;
    // Backwards, so that the pool hands the same clusters out first next time, while they are in the cache.
    for (let slot = table.frames - 1; slot >= 0; slot--) {
      const length = status < 0 ? status : table.result(slot);
      if (length <= Slot.FirstLength) release(this.#large[slot] as mbuf_t);
      if (length <= prefixLength(device)) release(this.#small[slot] as mbuf_t);
      if (length < 0 && length !== -Errno.Again) error = length;
    }
    for (let slot = 0; slot < table.frames && status === 0; slot++) {
      const length = table.result(slot);
      if (length <= prefixLength(device)) continue;
      count++;
      const m = this.#assemble(slot, length);
      if (prefixLength(device) > 0) removePrefix(device, m);
      netif.inputPacket(m, 0, kInputOptionQueuePacket);
    }
    // A read that finds nothing costs almost as much as one that does, so ask for only one more than last came.
    this.#wanted = Math.min(Slot.Most, count === table.frames ? count * 2 : count + 1);
    return error;
  }

  #assemble(slot: number, length: number): mbuf_t {
    const m = this.#small[slot] as mbuf_t;
    const at = headerOf(m);
    headers[at + Field.PacketLength] = length;
    if (length <= Slot.FirstLength) {
      headers[at + Field.Length] = length;
    } else {
      const large = this.#large[slot] as mbuf_t;
      headers[at + Field.Next] = large;
      headers[headerOf(large) + Field.Length] = length - Slot.FirstLength;
    }
    return m;
  }
}
