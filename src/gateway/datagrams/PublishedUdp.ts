import type { IpAddress } from '../../wire/IpAddress.js';
import type { HostRoute } from '../host/HostNetwork.js';
import { Most } from '../limits.js';
import { type Network, shownAddress } from '../networks.js';
import type { DatagramFlow } from './DatagramFlow.js';
import type { DatagramRelay } from './DatagramRelay.js';
import { HostPort } from './HostPort.js';

/** IANA's range of dynamic ports. A client whose own source port cannot be shown to the guest gets one of these. */
const enum SparePort {
  First = 49_152,
  Count = 16_384,
}

/** The guest endpoint that a published port is forwarded to. Without a `guestAddress` option, `address` can change. */
export interface GuestTarget {
  readonly address: IpAddress;
  readonly port: number;
  readonly network: Network;
}

/**
 * A published UDP port. It admits datagrams from any client, and is also the outside port of the guest's socket that it
 * is forwarded to.
 */
export class PublishedUdp extends HostPort {
  constructor(
    private readonly relay: DatagramRelay,
    private readonly hostAddress: IpAddress,
    readonly target: GuestTarget,
  ) {
    super(relay.parts.table);
  }

  /** Whether this socket can send to `address`, given the address that it is bound to. */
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

  /**
   * Chooses the source port that the guest sees for a client. It prefers `own`, unless that is 0 or the guest already
   * has a flow with that address and port. Returns 0 if it finds no free port.
   */
  #choosePort(shown: IpAddress, own: number): number {
    for (let tries = 0; tries < Most.SourcePortTries; tries++) {
      const port = (tries === 0 && own) || SparePort.First + Math.floor(Math.random() * SparePort.Count);
      if (!this.relay.hasFlow(this.target, shown, port)) return port;
    }
    return 0;
  }
}
