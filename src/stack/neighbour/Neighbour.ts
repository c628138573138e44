import type { Timer } from '../../base/clock.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { isMacAt } from '../../wire/addresses.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import type { IpInterface } from '../ip/IpInterface.js';
import { solicitArp } from './arp.js';
import { solicitNdp } from './ndp.js';

/** The reachability states of RFC 4861, 7.3.2. The stack uses them for ARP too. */
export const enum Reachability {
  /** The entry needs no resolution: it is a multicast or broadcast address, or the peer on a link without Ethernet. */
  Permanent,
  Reachable,
  Delay,
  Probe,
  Stale,
  Incomplete,
  /** The entry has been removed from the cache. A path that still holds it must look the address up again. */
  Gone,
}

const STATE_NAMES = ['reachable', 'reachable', 'delay', 'probe', 'stale', 'incomplete', 'incomplete'] as const;

/** The protocol constants of RFC 4861, 10. Times are in milliseconds. */
const REACHABLE_TIME = 30_000;
const DELAY_FIRST_PROBE = 5000;
const RETRANSMIT_TIME = 1000;
const MOST_SOLICITATIONS = 3;

/** One next hop, with its MAC address and its reachability state. */
export class Neighbour {
  /** Whether so many packets are waiting for this neighbour to be resolved that sockets should stop sending to it. */
  congested = false;
  private timer: Timer | null = null;
  private solicitations = 0;
  /**
   * Whether a transport has confirmed reachability since the timer was set. The timer checks this flag when it fires,
   * so `confirm` does not have to read the clock.
   */
  private confirmed = false;

  constructor(
    private readonly via: IpInterface,
    readonly address: IpAddress,
    public mac: Uint8Array,
    public state: Reachability,
  ) {}

  get stateName(): (typeof STATE_NAMES)[number] {
    return STATE_NAMES[this.state];
  }

  /** Takes ownership of an IP packet, and sends it or holds it until resolution; see `IpInterface.transmit`. */
  send(packet: mbuf_t, fragmentTo: number): void {
    if (this.state === Reachability.Incomplete) {
      this.via.neighbours.hold(this, packet, fragmentTo);
      if (this.solicitations === 0) this.solicit();
      return;
    }
    if (this.state === Reachability.Stale) this.enter(Reachability.Delay, DELAY_FIRST_PROBE);
    this.via.transmit(packet, this.mac, fragmentTo);
  }

  confirm(): void {
    if (this.state === Reachability.Reachable) this.confirmed = true;
    else if (this.state !== Reachability.Permanent && this.state <= Reachability.Stale) this.reached();
  }

  /** Updates the MAC address and the state from a received ARP or neighbour discovery message (RFC 4861, 7.2.5). */
  update(mac: Uint8Array | null, solicited: boolean, override: boolean): void {
    const resolving = this.state === Reachability.Incomplete;
    if (resolving && mac === null) return;
    const differs = mac !== null && (resolving || !isMacAt(mac, 0, this.mac));
    if (differs && !resolving && !override) {
      this.doubt();
      return;
    }
    if (differs) this.mac = mac;
    if (solicited) this.reached();
    else if (differs) this.enter(Reachability.Stale);
    if (resolving) this.via.neighbours.resolved(this);
  }

  /** Marks a reachable neighbour as stale, so that the next packet to it starts a reachability check. */
  doubt(): void {
    if (this.state === Reachability.Reachable) this.enter(Reachability.Stale);
  }

  /**
   * Enters a state for `timeout` milliseconds. A state without a timeout needs no timer, so an idle stack never wakes.
   */
  enter(state: Reachability, timeout = 0): void {
    this.state = state;
    this.confirmed = false;
    if (state !== Reachability.Probe && state !== Reachability.Incomplete) this.solicitations = 0;
    if (timeout === 0) {
      this.timer?.cancel();
      return;
    }
    this.timer ??= this.createTimer();
    this.timer.arm(timeout);
  }

  private createTimer(): Timer {
    return this.via.host.clock.createTimer(() => this.expire(), { background: true });
  }

  private reached(): void {
    this.enter(Reachability.Reachable, REACHABLE_TIME);
  }

  private expire(): void {
    if (this.confirmed) this.reached();
    else if (this.state === Reachability.Reachable) this.doubt();
    else if (this.solicitations < MOST_SOLICITATIONS) this.solicit();
    else this.via.neighbours.unreachable(this);
  }

  private solicit(): void {
    const resolving = this.state === Reachability.Incomplete;
    this.solicitations++;
    this.enter(resolving ? Reachability.Incomplete : Reachability.Probe, RETRANSMIT_TIME);
    (this.address.family === 4 ? solicitArp : solicitNdp)(this.via, this.address, resolving ? null : this.mac);
  }
}
