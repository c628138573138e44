import { type IOReturn, kIOReturnNotAttached, kIOReturnNotFound, kIOReturnSuccess } from '../iokit/IOReturn.js';
import type { IOUserClientResult } from '../iokit/IOService.js';
import { IOUserClient } from '../iokit/IOUserClient.js';
import { initialized } from '../libkern/OSObject.js';
import type { IONetworkData } from './IONetworkData.js';
import type { IONetworkInterface } from './IONetworkInterface.js';
import { OPEN_ON } from './internals.js';

/** Gives code outside the driver access to an interface's IONetworkData objects, as far as their access types allow. */
export class IONetworkUserClient extends IOUserClient {
  /** @internal Creates a user client and opens the interface for it. It implements the interface's `newUserClient`. */
  static [OPEN_ON](
    netif: IONetworkInterface,
    task: unknown,
    securityID: unknown,
    type: number,
  ): IOUserClientResult<IONetworkUserClient> {
    const handler = new IONetworkUserClient();
    const opened = handler.initWithTask(task, securityID, type) && handler.attach(netif) && netif.open(handler);
    if (!opened) handler.terminate();
    return { result: opened ? kIOReturnSuccess : kIOReturnNotAttached, handler: initialized(handler, opened) };
  }

  /** Closes the interface, and removes this user client from the registry. */
  override clientClose(): IOReturn {
    this.terminate();
    return kIOReturnSuccess;
  }

  /** Reads the IONetworkData with this key, from `offset` to its end. */
  readNetworkData(key: string, offset = 0): { result: IOReturn; bytes: Uint8Array } {
    let bytes = new Uint8Array(0);
    const result = this.#access(key, (data) => {
      const buffer = new Uint8Array(data.getSize());
      const read = data.read(buffer, offset);
      bytes = buffer.subarray(0, read.length);
      return read.result;
    });
    return { result, bytes };
  }

  writeNetworkData(key: string, bytes: Uint8Array, offset = 0): IOReturn {
    return this.#access(key, (data) => data.write(bytes, offset));
  }

  resetNetworkData(key: string): IOReturn {
    return this.#access(key, (data) => data.reset());
  }

  #access(key: string, use: (data: IONetworkData) => IOReturn): IOReturn {
    const netif = this.getProvider() as IONetworkInterface | null;
    if (!netif?.isOpen(this)) return kIOReturnNotAttached;
    const data = netif.getNetworkData(key);
    return data === null ? kIOReturnNotFound : use(data);
  }
}
