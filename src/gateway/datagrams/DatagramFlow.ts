import type { Socket } from 'node:dgram';
import type { Timer } from '../../base/clock.js';
import { type FlowTable, OpenFlow } from '../FlowTable.js';
import type { Flow } from '../types.js';

/** Bytes that may wait in Node for one host socket. */
const MOST_QUEUED = 256 * 1024;

/** Where a flow is listed under the addresses and ports of the guest's packets. */
export interface Listing {
  readonly flows: Map<string, DatagramFlow>;
  readonly key: string;
  /** Milliseconds of silence after which it ends. */
  readonly timeout: number;
}

/** A flow of UDP or of pings, which ends when it has been silent for long enough or must make room. */
export abstract class DatagramFlow extends OpenFlow {
  sent = 0;
  received = 0;
  protected readonly timer: Timer;
  #activeAt = 0;

  constructor(
    table: FlowTable,
    flow: Flow,
    private readonly listing: Listing,
  ) {
    super(table, flow);
    this.timer = table.clock.createTimer(() => this.expire(), { background: true });
  }

  abstract fromGuest(message: Buffer): void;

  /** Returns false, having ended, if the table is full. */
  protected enter(): boolean {
    if (!this.table.add(this)) return false;
    this.listing.flows.set(this.listing.key, this);
    this.timer.arm(this.listing.timeout);
    this.touch();
    return true;
  }

  protected touch(): void {
    this.#activeAt = this.table.clock.now();
    this.table.touch(this);
  }

  /** Counts a datagram that is about to be sent, or else its drop. */
  protected admit(message: Buffer, socket: Socket): boolean {
    const fits = socket.getSendQueueSize() < MOST_QUEUED;
    if (fits) this.sent += message.length;
    else this.table.drop('hostQueueFull');
    return fits;
  }

  protected expire(): void {
    const left = this.#activeAt + this.listing.timeout - this.table.clock.now();
    if (left > 0) this.timer.arm(left);
    else this.end('idle');
  }

  protected release(): void {
    this.timer.cancel();
    this.listing.flows.delete(this.listing.key);
  }
}
