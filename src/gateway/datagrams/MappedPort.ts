import type { IpAddress } from '../../wire/IpAddress.js';
import type { HostRoute } from '../host/HostNetwork.js';
import { Most } from '../limits.js';
import type { DatagramFlow } from './DatagramFlow.js';
import type { DatagramRelay, GuestSocket } from './DatagramRelay.js';
import { HostPort } from './HostPort.js';
import { type EndpointKey, keyOf } from './keys.js';
import type { Evictable } from './PortTable.js';

/**
 * The outside port of one socket of a guest, which is the same for every destination (RFC 4787, REQ-1). The port admits
 * datagrams only from addresses that the guest has sent to (address-dependent filtering, RFC 4787, 5). A datagram from
 * a new port of such an address, as in TFTP, is decided as if the guest had sent to that port. The host socket closes
 * when its last flow ends.
 */
export class MappedPort extends HostPort implements Evictable {
  /** The number of flows that a peer has opened and on which the guest has not sent anything. */
  unanswered = 0;
  /**
   * For each real address that the guest has sent to: the address that the guest used for it, and the number of flows.
   */
  readonly #addresses = new Map<EndpointKey, { seen: IpAddress; flows: number }>();

  constructor(
    private readonly relay: DatagramRelay,
    private readonly guest: GuestSocket,
  ) {
    super(relay.parts.table);
  }

  evict(): void {
    this.endFlows('evicted');
  }

  override touch(): void {
    this.relay.parts.ports.touch(this);
  }

  override guestWrote(flow: DatagramFlow): void {
    const key = keyOf((flow.route as HostRoute).address, 0);
    const entry = this.#addresses.get(key) ?? { seen: flow.peerAddress, flows: 0 };
    entry.flows++;
    this.#addresses.set(key, entry);
  }

  override detach(flow: DatagramFlow, route: HostRoute): void {
    const key = keyOf(route.address, 0);
    const entry = flow.guestHasWritten ? this.#addresses.get(key) : undefined;
    if (entry !== undefined && --entry.flows === 0) this.#addresses.delete(key);
    super.detach(flow, route);
    if (!this.isEmpty) return;
    this.relay.parts.ports.remove(this);
    this.closeSocket();
  }

  protected admit(from: HostRoute): DatagramFlow | null {
    const seen = this.#addresses.get(keyOf(from.address, 0))?.seen;
    if (seen === undefined || from.port === 0) return this.#refuse('stranger');
    let flow = this.guest.flows.get(keyOf(seen, from.port));
    if (flow === undefined) {
      if (this.unanswered >= Most.UnansweredFlows) return this.#refuse('tooManyUnanswered');
      const route = { address: from.address.clone(), port: from.port, zone: from.zone, local: null };
      flow = this.relay.openOutbound(this.guest, seen, from.port, { port: this, route });
    }
    // The datagram has no flow here if the policy has denied the peer's port, or has redirected that port elsewhere.
    return flow.awaitsDecisionOn(this) ? flow : (this.find(from) ?? this.#refuse('stranger'));
  }

  #refuse(reason: string): null {
    this.table.drop(reason);
    return null;
  }
}
