import { Errno } from '../../linux/errno.js';
import { Mode } from '../../linux/FrameTable.js';
import type { TunDevice } from '../../linux/TunDevice.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem } from '../../mbuf/mbuf.js';
import { kInputOptionQueuePacket } from '../../network/constants.js';
import type { IONetworkInterface } from '../../network/IONetworkInterface.js';
import { Receiver, Slot } from '../pump/Receiver.js';
import { prefixLength, removePrefix } from './framing.js';

/** The largest MTU at which every frame, with its headers and VLAN tags, is shorter than a small cluster. */
const SMALL_MTU = Slot.FirstLength - 64;

/** Reads from a TAP or TUN device. Each read returns one frame, preceded by the device's prefix (see framing.ts). */
export class TapReceiver extends Receiver {
  readonly #device: TunDevice;
  readonly #netif: IONetworkInterface;
  readonly #prefixed: boolean;
  /**
   * Whether reads need a large cluster. It is never turned off, because long frames may still be queued after the MTU
   * falls.
   */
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
    // Linux keeps sending for up to a second after the carrier goes off, and a device without a queue never stops.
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
      // A read that fills its only buffer, about 2 KiB, has been silently truncated. This happens when another program
      // raises the MTU and a long frame arrives before the netlink event does. Later batches get large clusters.
      this.#scatter = true;
      this.#netif.countDrop('truncated');
    } else if (result >= 0 || result === -Errno.Invalid) {
      this.#netif.countDrop('refusedByKernel');
    } else {
      this.error = result;
    }
  }
}
