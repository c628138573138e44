import type { Timer } from '../../base/clock.js';
import { networkError } from '../../base/errors.js';
import { networkOf, solicitedNodeGroup } from '../../wire/addresses.js';
import type { Cidr, IpAddress } from '../../wire/IpAddress.js';
import { announceArp } from '../neighbour/arp.js';
import { announceNdp, probeForDuplicate } from '../neighbour/ndp.js';
import type { IpInterface } from './IpInterface.js';

/** For this many milliseconds after a probe, an answer means a duplicate address: RetransTimer (RFC 4862, 5.4). */
const PROBE_WINDOW = 1000;

/** One address of an interface, with its subnet's route and its duplicate address detection. */
export class InterfaceAddress implements Cidr {
  /** Whether the address is still unusable because duplicate address detection has not finished. */
  tentative = true;
  /**
   * Whether the address is past its preferred lifetime. Source address selection avoids a deprecated address
   * (RFC 4862, 5.5.4).
   */
  deprecated = false;
  /** The timer and the promise of the `start` call that is waiting for the address to become usable. */
  private waiter: { timer: Timer; reject(cause: Error): void } | null = null;
  private probeEnds = Number.NEGATIVE_INFINITY;
  private conflictLogged = false;
  private leaveGroup: (() => void) | null = null;

  constructor(
    private readonly via: IpInterface,
    readonly address: IpAddress,
    readonly prefixLength: number,
  ) {}

  /**
   * Claims the address, and resolves when it is usable: for IPv6 on Ethernet after `wait` milliseconds, else at once.
   */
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
      // The wait is split in two, so that even a process that was stalled for all of it polls the device for an answer
      // before it accepts the address.
      let halves = 2;
      const timer = via.host.clock.createTimer(() => (--halves === 0 ? finish() : timer.arm(wait / 2)));
      this.waiter = { timer, reject };
      timer.arm(wait / 2);
    });
  }

  /**
   * Announces an IPv4 address by ARP, or probes for a duplicate of an IPv6 address. If `newMac` is true, an IPv6
   * address that is in use is also announced, so that neighbours update their caches.
   */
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

  /**
   * Handles a claim to this address by another node, which `rival` describes. The stack gives up the address only
   * during duplicate address detection.
   */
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
