import { Bytes } from './limits.js';

const enum Share {
  /** The total bytes of all busy receive windows, per millisecond of round-trip time. It is enough for 33 Gbit/s. */
  PerMillisecond = 4 * 1024 * 1024,
  /** The busy receivers are counted again after this many bytes. */
  Period = 32 * 1024 * 1024,
}

/**
 * Divides a budget of receive window among the connections that fill their windows. Data beyond what the round trip
 * needs only waits in the device's queue, where it falls out of the CPU cache and finally overflows the queue.
 */
export class WindowShares {
  private period = 0;
  private bytes = 0;
  private busy = 0;
  private busyBefore = 0;

  /**
   * Records that a receiver has read a whole window. Returns the current period, which the receiver must pass as
   * `lastPeriod` next time.
   */
  note(window: number, lastPeriod: number): number {
    if (this.bytes >= Share.Period) {
      this.period++;
      this.busyBefore = this.busy;
      this.busy = 0;
      this.bytes = 0;
    }
    this.bytes += window;
    if (lastPeriod !== this.period) this.busy++;
    return this.period;
  }

  /** Returns the largest window in bytes for a connection whose minimum round trip is `roundTrip` milliseconds. */
  largest(roundTrip: number): number {
    const share = (Share.PerMillisecond * Math.max(1, roundTrip)) / Math.max(1, this.busy, this.busyBefore);
    return Math.floor(Math.min(Math.max(share, Bytes.InitialReceiveBuffer), Bytes.ReceiveBuffer));
  }
}
