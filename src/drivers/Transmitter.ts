import { Errno } from '../linux/errors.js';
import { BatchLimit, FrameTable } from '../linux/FrameTable.js';
import type { TunDevice } from '../linux/TunDevice.js';
import { mbuf_dup } from '../mbuf/copy.js';
import { type mbuf_t, Size } from '../mbuf/layout.js';
import { mbuf_freem, mbuf_len, mbuf_next, mbuf_offset, mbuf_pkthdr_len } from '../mbuf/mbuf.js';
import type { IONetworkInterface } from '../network/IONetworkInterface.js';
import { addPrefix, prefixLength } from './framing.js';

/** A longer chain is copied into one mbuf. */
const LONGEST_CHAIN = 64;

/** Collects frames, and writes them from the pool in one batch. It owns each until the kernel has taken it. */
export class Transmitter {
  readonly table = new FrameTable();
  readonly #packets = new Int32Array(BatchLimit.Frames);

  constructor(private readonly device: TunDevice) {}

  get full(): boolean {
    return this.table.frames === BatchLimit.Frames || this.table.pieces >= BatchLimit.Pieces - LONGEST_CHAIN;
  }

  /** Takes a packet; there must be room. Returns false if it had to be freed for want of buffers. */
  add(packet: mbuf_t): boolean {
    let m = mbuf_next(packet) === null ? packet : shortened(packet);
    if (m !== null && prefixLength(this.device) > 0) m = addPrefix(this.device, m);
    if (m !== null) this.#describe(m);
    return m !== null;
  }

  #describe(packet: mbuf_t): void {
    const { table } = this;
    this.#packets[table.frames] = packet;
    table.addFrame();
    for (let m: mbuf_t | null = packet; m !== null; m = mbuf_next(m)) table.addPiece(mbuf_offset(m), mbuf_len(m));
  }

  /**
   * Writes the batch, and counts what the kernel refuses as drops. Frames that found the device's send buffer full
   * stay in the table for the next write.
   */
  write(netif: IONetworkInterface): void {
    const { table } = this;
    const count = table.frames;
    if (count === 0) return;
    const status = this.device.native.write(count);
    table.clear();
    for (let slot = 0; slot < count; slot++) {
      const m = this.#packets[slot] as mbuf_t;
      const result = status < 0 ? status : table.result(slot);
      if (result === -Errno.Again) {
        this.#describe(m);
        continue;
      }
      if (result < 0) netif.countDrop(dropReason(result));
      mbuf_freem(m);
    }
  }

  /** Frees what is left, as drops. */
  discard(netif: IONetworkInterface): void {
    for (let slot = 0; slot < this.table.frames; slot++) {
      mbuf_freem(this.#packets[slot] as mbuf_t);
      netif.countDrop('linkDown');
    }
    this.table.clear();
  }
}

function shortened(packet: mbuf_t): mbuf_t | null {
  let pieces = 0;
  for (let m: mbuf_t | null = packet; m !== null; m = mbuf_next(m)) pieces++;
  if (pieces <= LONGEST_CHAIN) return packet;
  const copy = mbuf_pkthdr_len(packet) <= Size.Large - Size.Headroom ? mbuf_dup(packet) : null;
  mbuf_freem(packet);
  return copy;
}

function dropReason(result: number): string {
  if (result === -Errno.Io || result === -Errno.Gone) return 'linkDown';
  return result === -Errno.Invalid ? 'refusedByKernel' : 'writeError';
}
