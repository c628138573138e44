import { Bytes } from './limits.js';

const enum Share {
  /** The windows of all busy receivers together, for each millisecond of round trip. It is enough for 33 Gbit/s. */
  PerMillisecond = 4 * 1024 * 1024,
  /** Receivers are counted afresh after this much data. */
  Period = 32 * 1024 * 1024,
}

/**
 * Divides the receive window among the connections that are using theirs. More than the round trip needs only waits in
 * the device's queue, where it falls out of the processor's cache and at last overflows.
 */
export class WindowShares {
  private period = 0;
  private bytes = 0;
  private busy = 0;
  private busyBefore = 0;

  /** Notes that a receiver has taken a whole window. Returns the period, which it gives as `lastPeriod` next time. */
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

  /** The largest window for a connection whose least round trip is this many milliseconds. */
  largest(roundTrip: number): number {
    const share = (Share.PerMillisecond * Math.max(1, roundTrip)) / Math.max(1, this.busy, this.busyBefore);
    return Math.floor(Math.min(Math.max(share, Bytes.InitialReceiveBuffer), Bytes.ReceiveBuffer));
  }
}
