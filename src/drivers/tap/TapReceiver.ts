import { Errno } from '../../linux/errno.js';
import { Mode } from '../../linux/FrameTable.js';
import type { TunDevice } from '../../linux/TunDevice.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem } from '../../mbuf/mbuf.js';
import { kInputOptionQueuePacket } from '../../network/constants.js';
import type { IONetworkInterface } from '../../network/IONetworkInterface.js';
import { Receiver, Slot } from '../pump/Receiver.js';
import { prefixLength, removePrefix } from './framing.js';

/** The largest MTU whose frames, with any headers and tags, are sure to be shorter than a small cluster. */
const SMALL_MTU = Slot.FirstLength - 64;

/** Reads a TAP or TUN device: one frame at a time, behind the device's prefix. */
export class TapReceiver extends Receiver {
  readonly #device: TunDevice;
  readonly #netif: IONetworkInterface;
  readonly #prefixed: boolean;
  /** It stays on, as long frames may be queued after the MTU has fallen. */
  #scatter: boolean;

  constructor(
    device: TunDevice,
    netif: IONetworkInterface,
    private readonly cable: { readonly isPlugged: boolean },
  ) {
    super(device.fd, device.isForeign ? Mode.Read | Mode.MayBlock : Mode.Read, prefixLength(device));
    this.#device = device;
    this.#netif = netif;
    this.#prefixed = prefixLength(device) > 0;
    this.#scatter = device.virtioHeaderLength > 0;
  }

  protected scatters(): boolean {
    this.#scatter ||= this.#device.link.mtu > SMALL_MTU;
    return this.#scatter;
  }

  protected received(packet: mbuf_t): void {
    // Linux takes up to a second to stop sending after the carrier has gone, and a device without a queue never does.
    if (!this.cable.isPlugged) {
      mbuf_freem(packet);
      this.#netif.countDrop('linkDown');
      return;
    }
    if (this.#prefixed) removePrefix(this.#device, packet);
    this.#netif.inputPacket(packet, 0, kInputOptionQueuePacket);
  }

  protected refused(result: number): void {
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
