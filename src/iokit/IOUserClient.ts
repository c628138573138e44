import type { OSDictionary } from '../libkern/OSDictionary.js';
import { type IOReturn, kIOReturnUnsupported } from './IOReturn.js';
import { IOService } from './IOService.js';

/** A service that stands for one connection from outside the process. Its provider's `newUserClient` makes it. */
export class IOUserClient extends IOService {
  /** `owningTask` is whatever identifies the connection to the subclass. */
  initWithTask(
    _owningTask: unknown,
    _securityID: unknown,
    _type: number,
    properties: OSDictionary | null = null,
  ): boolean {
    return this.init(properties);
  }

  /** The other side has closed the connection. A subclass closes its provider and terminates here. */
  clientClose(): IOReturn {
    return kIOReturnUnsupported;
  }

  /** The other side has gone without closing. */
  clientDied(): IOReturn {
    return this.clientClose();
  }

  /** The service that this is a connection to, which is only lent. */
  getService(): IOService | null {
    return this.getProvider();
  }
}
