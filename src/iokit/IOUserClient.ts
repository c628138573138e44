import type { OSDictionary } from '../libkern/OSDictionary.js';
import { type IOReturn, kIOReturnUnsupported } from './IOReturn.js';
import { IOService } from './IOService.js';

/** A service that represents one connection from outside the process. Its provider's `newUserClient` creates it. */
export class IOUserClient extends IOService {
  /** Initializes the user client. `owningTask` is any value by which a subclass identifies the connection. */
  initWithTask(
    _owningTask: unknown,
    _securityID: unknown,
    _type: number,
    properties: OSDictionary | null = null,
  ): boolean {
    return this.init(properties);
  }

  /**
   * Called when the other side closes the connection. An override closes the provider and terminates the user client.
   */
  clientClose(): IOReturn {
    return kIOReturnUnsupported;
  }

  /** Called when the other side disappears without closing the connection. The default calls `clientClose`. */
  clientDied(): IOReturn {
    return this.clientClose();
  }

  /** Returns the service that this user client is connected to, without retaining it. */
  getService(): IOService | null {
    return this.getProvider();
  }
}
