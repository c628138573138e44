import type { IONetworkInterface } from '../../network/IONetworkInterface.js';
import { IOPointToPointInterface } from '../../network/IOPointToPointInterface.js';
import { KIND } from './internals.js';
import type { DeviceOptions } from './options.js';
import { TapController } from './TapController.js';

/**
 * The driver of a Linux TUN device. It works like {@link TapController}, but carries IP packets without an Ethernet
 * header. Most programs call {@link openTun} instead of constructing this class.
 */
export class TunController extends TapController {
  /** Stores the options. They are checked, and the device is opened, when the controller starts. */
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
