import { IpAddress } from '../../wire/IpAddress.js';
import type { Arrival } from '../transport.js';
import type { IpInterface } from './IpInterface.js';

/** What is known of the packet that an interface is now receiving. */
export class IpArrival implements Arrival {
  source = new IpAddress();
  destination = new IpAddress();
  scope: Arrival['scope'] = 'local';
  readonly interfaceIndex: number;
  ttl = 0;
  /** DSCP and ECN. */
  trafficClass = 0;
  /** Whether routers are forbidden to fragment the packet, as they always are in IPv6. */
  dontFragment = false;
  /** The bytes before the transport header: the IP header with its options or extension headers. */
  headerLength = 0;
  /** Where the field lies that names the transport. */
  protocolAt = 0;
  /** Whether the frame was a broadcast or multicast. */
  linkGroup = false;
  /** Whether the packet came in fragments. */
  fragmented = false;

  constructor(readonly via: IpInterface) {
    this.interfaceIndex = via.index;
  }

  get toGroup(): boolean {
    return this.scope === 'broadcast' || this.scope === 'multicast';
  }

  /** A copy that outlives the packet. */
  clone(): IpArrival {
    const addresses = { source: this.source.clone(), destination: this.destination.clone() };
    return Object.assign(new IpArrival(this.via), this, addresses);
  }
}
