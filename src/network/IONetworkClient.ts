import { codedError } from '../base/errors.js';
import { ClientLink } from '../datalink/ClientLink.js';
import type { DataLink, DataLinkClient } from '../datalink/DataLink.js';
import { IOService } from '../iokit/IOService.js';
import type { IONetworkInterface } from './IONetworkInterface.js';
import { DATA_LINK } from './internals.js';

/** Represents a data link client, such as a stack or a bridge, in the registry. It holds the interface open for it. */
export class IONetworkClient extends IOService {
  #link: ClientLink | null = null;

  static attach(netif: IONetworkInterface, client: DataLinkClient, name: string): DataLink {
    const service = new IONetworkClient();
    const end = () => {
      netif.close(service);
      service.terminate();
      service.release();
    };
    service.init();
    service.setName(name);
    if (!service.attach(netif) || !netif.open(service)) {
      end();
      throw codedError('EBUSY', `The interface ${netif.name} refused the client ${name}`);
    }
    service.#link = new ClientLink(netif[DATA_LINK], client, name, end);
    netif[DATA_LINK].addLink(service.#link);
    return service.#link;
  }

  override willTerminate(provider: IOService, options: number): boolean {
    this.#link?.detach(null);
    return super.willTerminate(provider, options);
  }
}
