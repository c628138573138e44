import { IFF_MULTICAST, IFF_NOARP, IFF_POINTOPOINT } from './constants.js';
import { IONetworkInterface } from './IONetworkInterface.js';
import type { Ifnet } from './ifnet.js';

/** An interface that carries bare IP packets, as a TUN device does. It has no MAC address and no packet filters. */
export class IOPointToPointInterface extends IONetworkInterface {
  override getNamePrefix(): string {
    return 'tun';
  }

  protected override initIfnet(ifnet: Ifnet): boolean {
    ifnet.flags |= IFF_POINTOPOINT | IFF_NOARP | IFF_MULTICAST;
    return super.initIfnet(ifnet);
  }
}
