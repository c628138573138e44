import { Errno } from '../../linux/errno.js';
import { type FrameTable, Mode } from '../../linux/FrameTable.js';
import type { TunDevice } from '../../linux/TunDevice.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import type { IONetworkInterface } from '../../network/IONetworkInterface.js';
import { addPieces, Chain, shortened, Transmitter } from '../pump/Transmitter.js';
import { addPrefix, prefixLength } from './framing.js';

const CAPACITY = 128;

/** Writes to a TAP or TUN device. Each write carries one frame, preceded by the device's prefix (see framing.ts). */
export class TapTransmitter extends Transmitter {
  readonly #device: TunDevice;

  constructor(device: TunDevice, netif: IONetworkInterface) {
    // Writes are ordered (chained in io_uring) from the start only on someone else's file descriptor, whose owner may
    // limit the send buffer at any time. An unchained write could then overtake one that found the buffer full. A
    // device that tapkit opens has no limit on that buffer.
    super(netif, device.isForeign ? Mode.Write | Mode.MayBlock | Mode.Ordered : Mode.Write, CAPACITY, 1);
    this.#device = device;
  }

  add(packet: mbuf_t): boolean {
    const m = shortened(packet);
    return this.keep(m !== null && prefixLength(this.#device) > 0 ? addPrefix(this.#device, m) : m);
  }

  protected postWrite(table: FrameTable, slot: number): number {
    if (!table.fits(Chain.Longest + 1)) return 0;
    table.addFrame(this.#device.fd, this.mode);
    addPieces(table, this.packets[slot] as mbuf_t);
    return 1;
  }

  protected dropReason(errno: number): string {
    if (errno === Errno.Io || errno === Errno.Gone) return 'linkDown';
    return errno === Errno.Invalid ? 'refusedByKernel' : 'writeError';
  }
}
