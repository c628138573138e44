/**
 * Draining: waiting until what the guests had written when it began has reached its destinations. It does not wait for
 * what they write later, nor for what their peers send.
 */
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { Clock } from '../../base/clock.js';
import { QueueLength } from '../../drivers/tap/options.js';
import { DatagramFlow } from '../datagrams/DatagramFlow.js';
import type { FlowTable } from '../FlowTable.js';
import type { Faults } from '../faults/Faults.js';
import type { GuestLink } from '../GuestLink.js';
import { Timeout } from '../limits.js';
import { TcpFlow } from '../tcp/TcpFlow.js';
import type { Undelivered } from '../types.js';
import { AskedUpload, type GuestKernel, ProbedUpload, type Upload } from './uploads.js';

/** A datagram may wait in the guest for an ARP reply. So three flights are awaited: request, reply and datagram. */
const FLIGHTS = 3;

export interface DrainParts {
  readonly table: FlowTable;
  readonly link: GuestLink;
  readonly faults: Faults;
  readonly clock: Clock;
  readonly kernel: GuestKernel | undefined;
  /** Aborted when the gateway closes. */
  readonly closing: AbortSignal;
}

export class Drain {
  readonly #parts: DrainParts;
  readonly #clockAtStart: number;
  readonly #realTimeAtStart = performance.now();
  readonly #uploads = new Map<TcpFlow, Upload>();

  constructor(parts: DrainParts) {
    this.#parts = parts;
    this.#clockAtStart = parts.clock.now();
  }

  /** Resolves to what has not been delivered when the time is up or the gateway closes. */
  async run(): Promise<Undelivered> {
    const { table, kernel, closing } = this.#parts;
    if (closing.aborted) return { flows: 0, bytes: 0 };
    this.#followUploads();
    await this.#awaitFramesUnderWay();
    // A kernel is asked only once, as its background processes may go on writing.
    if (kernel === undefined) this.#followUploads();
    const datagrams = table.open.list().filter((flow) => flow instanceof DatagramFlow);
    let uploads = [...this.#uploads.values()];
    await this.#until(() => {
      uploads = uploads.filter((upload) => !upload.isOver(this.#elapsed));
      return uploads.length === 0 && !datagrams.some((flow) => flow.holdsDatagrams);
    });
    const unfinished = new Set(uploads);
    const missing = [
      ...[...this.#uploads.values()].flatMap((upload) =>
        upload.missing > 0 || unfinished.has(upload) ? upload.missing : [],
      ),
      ...datagrams.flatMap((flow) => (flow.holdsDatagrams ? flow.heldBytes : [])),
    ];
    return { flows: missing.length, bytes: missing.reduce((sum, bytes) => sum + bytes, 0) };
  }

  /** Real time counts too, so that a manual clock which nobody advances cannot make draining hang. */
  get #elapsed(): number {
    return Math.max(this.#parts.clock.now() - this.#clockAtStart, performance.now() - this.#realTimeAtStart);
  }

  get #mustStop(): boolean {
    return this.#parts.closing.aborted || this.#elapsed >= Timeout.Drain;
  }

  #followUploads(): void {
    const { table, kernel, link } = this.#parts;
    for (const flow of table.open.list()) {
      if (!(flow instanceof TcpFlow) || this.#uploads.has(flow)) continue;
      this.#uploads.set(flow, kernel === undefined ? new ProbedUpload(flow, link) : new AskedUpload(flow, kernel));
    }
  }

  /** Waits for the frames that are in the device's queue or in the impairment, and for the frames that those provoke. */
  async #awaitFramesUnderWay(): Promise<void> {
    const { link, faults } = this.#parts;
    for (let flight = 0; flight < FLIGHTS; flight++) {
      // Each turn of the event loop reads the device if it has frames. After a whole queue's length, the rest are new.
      const most = link.framesReceived + QueueLength.Default;
      await nextTurn();
      for (let seen = -1; seen !== link.framesReceived && seen < most && !this.#mustStop; await nextTurn()) {
        seen = link.framesReceived;
      }
      await this.#until(faults.mark());
    }
  }

  /** Polls, because no event reports that a kernel's send queue has emptied. */
  async #until(isDone: () => boolean): Promise<void> {
    while (!isDone() && !this.#mustStop) await sleep(1 + (this.#uploads.size >> 7));
  }
}
