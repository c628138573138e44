import type { Logger } from '../../base/logger.js';
import { addressSettled } from '../../linux/links.js';
import { NetworkCard } from '../../network/NetworkCard.js';
import type { IoBackEnd } from '../pump/back-ends.js';
import { BACK_END, DEVICE, KEEP_ALIVE } from './internals.js';
import { hostAddress } from './options.js';
import type { TapController } from './TapController.js';

/** An open TAP or TUN device. It keeps the process alive until it is closed. */
export class DeviceCard extends NetworkCard<TapController> {
  readonly type: 'tap' | 'tun';
  /** The I/O back end that runs. */
  readonly backEnd: IoBackEnd;
  /** Whether that is io_uring. It is `syscall` for both of the others. */
  readonly io: 'uring' | 'syscall';
  /** Whether checksum and segmentation offloads are on. */
  readonly offload: boolean;
  /** False if the device was there before. */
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

  /** Gives the Linux side an address like `10.77.0.1/24`, and resolves when Linux can use it. */
  async addHostAddress(cidr: string): Promise<void> {
    const device = this.controller[DEVICE];
    const address = hostAddress(cidr);
    device.addAddress(address);
    if (device.link.up) await addressSettled(device.link.index, address);
  }

  /** Plugs the cable in, or pulls it out: Linux sees the carrier change. */
  setCarrier(on: boolean): void {
    if (!this.closed) this.controller.setCarrier(on);
  }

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
