import type { Logger } from '../../base/logger.js';
import { addressSettled } from '../../linux/links.js';
import { NetworkCard } from '../../network/NetworkCard.js';
import type { IoBackEnd } from '../pump/back-ends.js';
import { BACK_END, DEVICE, KEEP_ALIVE } from './internals.js';
import { hostAddress } from './options.js';
import type { TapController } from './TapController.js';

/**
 * An open TAP or TUN device, as {@link openTap} and {@link openTun} return it. The card keeps the process alive until
 * it is closed or {@link DeviceCard.unref} is called. Closing the card first writes the frames that it has accepted.
 *
 * The `link` and `mtu` events also report changes that other programs make. They continue after the device is renamed,
 * or is moved to a namespace over which you have CAP_NET_ADMIN, but `name` stays the name that the device had when it
 * was opened. If the device is deleted, the card emits `error` with the code `ENODEV`, and closes.
 *
 * An open device holds two file descriptors, or three with the option `fd`, and reading its settings briefly needs two
 * more. While the process has none to spare, traffic continues, but `link` and `mtu` events are delayed.
 *
 * The card writes up to 128 frames at once. If the device's send buffer fills, 256 more wait in the output queue, and
 * all are sent in order. There is one exception under io_uring and AIO: if the holder of another queue has limited the
 * send buffer, the first batch that fills it may be reordered.
 */
export class DeviceCard extends NetworkCard<TapController> {
  /** The kind of device: `tap` carries Ethernet frames, and `tun` carries IP packets. */
  readonly type: 'tap' | 'tun';
  /** The I/O back end that the card uses. */
  readonly backEnd: IoBackEnd;
  /** `uring` if the back end is io_uring, and otherwise `syscall`, even for AIO. `backEnd` distinguishes all three. */
  readonly io: 'uring' | 'syscall';
  /** Whether checksum and segmentation offloads are on. */
  readonly offload: boolean;
  /** True if opening the card created the device, and false if the device already existed. */
  readonly created: boolean;

  /** @internal */
  constructor(controller: TapController, logger?: Logger) {
    super(controller, { logger });
    const { kind, offloads, created } = controller[DEVICE];
    this.type = kind;
    this.backEnd = controller[BACK_END].io;
    this.io = this.backEnd === 'uring' ? 'uring' : 'syscall';
    this.offload = offloads !== 'none';
    this.created = created;
  }

  /**
   * Adds an address such as `10.77.0.1/24` to the Linux side, and resolves when Linux can use the address.
   *
   * @throws `EPERM` without CAP_NET_ADMIN, or `ENODEV` if the card is closed or the device is in another namespace.
   */
  async addHostAddress(cidr: string): Promise<void> {
    const device = this.controller[DEVICE];
    const address = hostAddress(cidr);
    device.addAddress(address);
    if (device.link.up) await addressSettled(device.link.index, address);
  }

  /**
   * Turns the carrier on or off, like plugging in or pulling out a cable. Linux sees the change, and so does every
   * other card on the same device. While the carrier is off, no frame passes in either direction.
   */
  setCarrier(on: boolean): void {
    if (!this.closed) this.controller.setCarrier(on);
  }

  /** Makes the open device keep the process alive, which is the default. This undoes {@link DeviceCard.unref}. */
  ref(): this {
    this.controller[KEEP_ALIVE](true);
    return this;
  }

  /** Lets the process exit while the device is open. */
  unref(): this {
    this.controller[KEEP_ALIVE](false);
    return this;
  }
}
