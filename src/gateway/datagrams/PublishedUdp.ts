import type { IpAddress } from '../../wire/IpAddress.js';
import type { HostRoute } from '../host/HostNetwork.js';
import { Most } from '../limits.js';
import { type Network, shownAddress } from '../networks.js';
import type { DatagramFlow } from './DatagramFlow.js';
import type { DatagramRelay } from './DatagramRelay.js';
import { HostPort } from './HostPort.js';

/** IANA's dynamic ports, from which a client that cannot keep its own is given one. */
const enum SparePort {
  First = 49_152,
  Count = 16_384,
}

/** Where a published port leads. The address may change while no option has fixed it. */
export interface GuestTarget {
  readonly address: IpAddress;
  readonly port: number;
  readonly network: Network;
}

/** A published UDP port. Any client may write to it, and it is also the outside port of the guest's socket behind it. */
export class PublishedUdp extends HostPort {
  constructor(
    private readonly relay: DatagramRelay,
    private readonly hostAddress: IpAddress,
    readonly target: GuestTarget,
  ) {
    super(relay.parts.table);
  }

  /** Whether a datagram can leave through this socket for `address`. */
  reaches(address: IpAddress): boolean {
    const bound = this.hostAddress;
    if (bound.isUnspecified) return bound.family === 6 || address.family === 4;
    return bound.family === address.family && bound.isLoopback === address.isLoopback;
  }

  close(): void {
    this.relay.unpublish(this);
    this.endFlows('closed');
    this.closeSocket();
  }

  protected admit(from: HostRoute): DatagramFlow | null {
    const shown = shownAddress(from.address, this.target.network);
    const port = from.port === 0 ? 0 : this.#choosePort(shown, shown === from.address ? from.port : 0);
    if (port === 0) {
      this.table.drop('noSourcePort');
      return null;
    }
    const route = {
      address: from.address.clone(),
      port: from.port,
      zone: from.zone,
      local: from.local?.clone() ?? null,
    };
    const flow = this.relay.openInbound(this, route, shown.clone(), port);
    if (!flow.ended) return flow;
    this.table.drop('refused');
    return null;
  }

  /** A client that keeps its address keeps its port too, unless the guest has a flow with those two. 0 if none is free. */
  #choosePort(shown: IpAddress, own: number): number {
    for (let tries = 0; tries < Most.SourcePortTries; tries++) {
      const port = (tries === 0 && own) || SparePort.First + Math.floor(Math.random() * SparePort.Count);
      if (!this.relay.hasFlow(this.target, shown, port)) return port;
    }
    return 0;
  }
}
