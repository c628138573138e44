import { IpAddress } from '../../wire/IpAddress.js';
import type { Arrival } from '../transport.js';
import type { IpInterface } from './IpInterface.js';

/** The IP layer's description of the packet that an interface is receiving. Each interface reuses one instance. */
export class IpArrival implements Arrival {
  source = new IpAddress();
  destination = new IpAddress();
  scope: Arrival['scope'] = 'local';
  readonly interfaceIndex: number;
  ttl = 0;
  /** The IPv4 type of service or IPv6 traffic class, which holds the DSCP and ECN bits. */
  trafficClass = 0;
  /** Whether routers are forbidden to fragment the packet, as they always are in IPv6. */
  dontFragment = false;
  /** The number of bytes before the transport header: the IP header with its options or extension headers. */
  headerLength = 0;
  /** The offset in the packet of the Protocol or Next Header field that identifies the transport. */
  protocolAt = 0;
  /** Whether the Ethernet frame had a broadcast or multicast destination. */
  linkGroup = false;
  /** Whether the packet came in fragments. */
  fragmented = false;

  constructor(readonly via: IpInterface) {
    this.interfaceIndex = via.index;
  }

  get toGroup(): boolean {
    return this.scope === 'broadcast' || this.scope === 'multicast';
  }

  /** Returns a copy that stays valid after the next packet arrives. */
  clone(): IpArrival {
    const addresses = { source: this.source.clone(), destination: this.destination.clone() };
    return Object.assign(new IpArrival(this.via), this, addresses);
  }
}
