import type { IONetworkInterface } from '../../network/IONetworkInterface.js';
import { IOPointToPointInterface } from '../../network/IOPointToPointInterface.js';
import { KIND } from './internals.js';
import type { DeviceOptions } from './options.js';
import { TapController } from './TapController.js';

/** The driver of a Linux TUN device. Linux has one driver for both; only the Ethernet header is missing. */
export class TunController extends TapController {
  constructor(options: DeviceOptions = {}) {
    super({ ...options });
  }

  /** @internal */
  protected override get [KIND](): 'tun' {
    return 'tun';
  }

  override getHardwareAddress(): null {
    return null;
  }

  protected override allocateNetworkInterface(): IONetworkInterface | null {
    return new IOPointToPointInterface();
  }
}
