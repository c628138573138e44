import { Errno } from '../../linux/errno.js';
import { type FrameTable, Mode } from '../../linux/FrameTable.js';
import type { TunDevice } from '../../linux/TunDevice.js';
import { mbuf_dup } from '../../mbuf/copy.js';
import { type mbuf_t, Size } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_len, mbuf_next, mbuf_offset, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import type { IONetworkInterface } from '../../network/IONetworkInterface.js';
import { addPrefix, prefixLength } from './framing.js';

const enum Ring {
  Capacity = 128,
  /** A longer chain is copied into one mbuf. */
  LongestChain = 64,
}

/** Collects frames, to be written from the pool in one batch. It owns each until the kernel has taken it. */
export class Transmitter {
  size = 0;
  /** Whether the last write found the device's send buffer full. */
  blocked = false;

  readonly #packets = new Int32Array(Ring.Capacity);
  #mode: number;
  #posted = 0;
  /** Where the batch starts in the table. */
  #start = 0;
  readonly #device: TunDevice;
  readonly #netif: IONetworkInterface;

  constructor(device: TunDevice, netif: IONetworkInterface) {
    this.#device = device;
    this.#netif = netif;
    // A queue's send buffer has no limit until someone sets one, as a descriptor's owner may at any time.
    this.#mode = device.adopted ? Mode.Write | Mode.MayBlock | Mode.Ordered : Mode.Write;
  }

  get full(): boolean {
    return this.size === Ring.Capacity;
  }

  /** Takes a packet; there must be room. Returns false if it was dropped for want of buffers. */
  add(packet: mbuf_t): boolean {
    let m = mbuf_next(packet) === null ? packet : shortened(packet);
    if (m !== null && prefixLength(this.#device) > 0) m = addPrefix(this.#device, m);
    if (m === null) this.#netif.countDrop('noBuffers');
    else this.#packets[this.size++] = m;
    return m !== null;
  }

  /** Describes as many of the frames as the table has room for. */
  post(table: FrameTable): void {
    let slot = 0;
    this.#start = table.frames;
    for (; slot < this.size && table.fits(Ring.LongestChain + 1); slot++) {
      table.addFrame(this.#device.fd, this.#mode);
      for (let m: mbuf_t | null = this.#packets[slot] as mbuf_t; m !== null; m = mbuf_next(m)) {
        table.addPiece(mbuf_offset(m), mbuf_len(m));
      }
    }
    this.#posted = slot;
  }

  /** Frees the frames that the kernel took, and those that it refused, as drops. The rest stay for the next write. */
  complete(table: FrameTable): void {
    const posted = this.#posted;
    if (posted === 0) return;
    const packets = this.#packets;
    let kept = 0;
    this.blocked = false;
    for (let slot = 0; slot < posted; slot++) {
      const result = table.result(this.#start + slot);
      if (result < 0 && this.#failed(result)) packets[kept++] = packets[slot];
      else mbuf_freem(packets[slot] as mbuf_t);
    }
    for (let slot = posted; slot < this.size; slot++) packets[kept++] = packets[slot];
    this.size = kept;
    this.#posted = 0;
  }

  /** Takes note of a write's errno. Returns whether the frame is to be written again. */
  #failed(result: number): boolean {
    if (result === -Errno.Canceled) return true;
    if (result !== -Errno.Again) {
      this.#netif.countDrop(dropReason(result));
      return false;
    }
    this.blocked = true;
    this.#mode |= Mode.Ordered;
    return true;
  }

  /** Frees what is left, as drops. */
  discard(): void {
    this.#netif.countDrop('closed', this.size);
    while (this.size > 0) mbuf_freem(this.#packets[--this.size] as mbuf_t);
    this.blocked = false;
  }
}

function shortened(packet: mbuf_t): mbuf_t | null {
  let pieces = 0;
  for (let m: mbuf_t | null = packet; m !== null; m = mbuf_next(m)) pieces++;
  if (pieces <= Ring.LongestChain) return packet;
  const copy = mbuf_pkthdr_len(packet) <= Size.Large - Size.Headroom ? mbuf_dup(packet) : null;
  mbuf_freem(packet);
  return copy;
}

function dropReason(result: number): string {
  if (result === -Errno.Io || result === -Errno.Gone) return 'linkDown';
  return result === -Errno.Invalid ? 'refusedByKernel' : 'writeError';
}
