import { Errno } from '../../linux/errno.js';
import { type FrameTable, Mode } from '../../linux/FrameTable.js';
import type { TunDevice } from '../../linux/TunDevice.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import type { IONetworkInterface } from '../../network/IONetworkInterface.js';
import { addPieces, Chain, shortened, Transmitter } from '../pump/Transmitter.js';
import { addPrefix, prefixLength } from './framing.js';

const CAPACITY = 128;

/** Writes to a TAP or TUN device: one frame at a time, behind the device's prefix. */
export class TapTransmitter extends Transmitter {
  readonly #device: TunDevice;

  constructor(device: TunDevice, netif: IONetworkInterface) {
    // A queue's send buffer has no limit until someone sets one, as a descriptor's owner may at any time.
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
