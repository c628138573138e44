import type { Timer } from '../../base/clock.js';
import { networkError } from '../../base/errors.js';
import { networkOf, solicitedNodeGroup } from '../../wire/addresses.js';
import type { Cidr, IpAddress } from '../../wire/IpAddress.js';
import { announceArp } from '../neighbour/arp.js';
import { announceNdp, probeForDuplicate } from '../neighbour/ndp.js';
import type { IpInterface } from './IpInterface.js';

/** How long after a probe an answer still means a duplicate: RetransTimer (RFC 4862, 5.4). */
const PROBE_WINDOW = 1000;

/** One address of an interface, with its subnet's route and its duplicate address detection. */
export class InterfaceAddress implements Cidr {
  /** Not yet usable. */
  tentative = true;
  /** Past its preferred lifetime, and so a source only where there is no other (RFC 4862, 5.5.4). */
  deprecated = false;
  /** The caller who waits for it to become usable. */
  private waiter: { timer: Timer; reject(cause: Error): void } | null = null;
  private probeEnds = Number.NEGATIVE_INFINITY;
  private conflictLogged = false;
  private leaveGroup: (() => void) | null = null;

  constructor(
    private readonly via: IpInterface,
    readonly address: IpAddress,
    readonly prefixLength: number,
  ) {}

  start(wait: number): Promise<void> {
    const { via, address } = this;
    const probes = via.isEthernet && address.family === 6;
    if (probes) this.leaveGroup = via.memberships.join(solicitedNodeGroup(address));
    this.claim(false);
    return new Promise((resolve, reject) => {
      const finish = (): void => {
        this.assign();
        if (probes && wait > 0) announceNdp(via, address);
        resolve();
      };
      if (!probes || wait === 0) return finish();
      // In two halves, so that even a process that was stalled throughout polls the device once before it decides.
      let halves = 2;
      const timer = via.host.clock.createTimer(() => (--halves === 0 ? finish() : timer.arm(wait / 2)));
      this.waiter = { timer, reject };
      timer.arm(wait / 2);
    });
  }

  /** Tells the link that the address is ours; in IPv6, asks whether it is anybody else's. */
  claim(newMac: boolean): void {
    const { via, address } = this;
    if (!via.isEthernet) return;
    if (address.family === 4) {
      announceArp(via, address);
      return;
    }
    this.probeEnds = via.host.clock.now() + PROBE_WINDOW;
    probeForDuplicate(via, address);
    if (newMac && !this.tentative) announceNdp(via, address);
  }

  /** Another node, at `rival`, claims the address. It is given up only during duplicate address detection. */
  conflict(rival: string): void {
    const { host, link } = this.via;
    const address = this.address.toString();
    const message = `The address ${address} is already used by ${rival} on the link of ${link.name}; choose another`;
    const lost = this.tentative || host.clock.now() < this.probeEnds;
    host.counts.addressConflicts++;
    if (!this.conflictLogged || lost) host.logger.warn({ address, interface: link.name }, message);
    this.conflictLogged = true;
    if (lost) this.via.removeAddress(this, networkError('EADDRINUSE', message, { address }));
  }

  stop(cause: Error): void {
    this.waiter?.timer.cancel();
    this.waiter?.reject(cause);
    this.leaveGroup?.();
    this.via.host.routes.remove((route) => route.owner === this);
  }

  private assign(): void {
    const { via, prefixLength } = this;
    this.tentative = false;
    this.waiter = null;
    via.host.routes.add({ address: networkOf(this), prefixLength, gateway: null, via, metric: 0, owner: this });
    via.host.generation++;
  }
}
