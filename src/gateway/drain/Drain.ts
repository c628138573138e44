/**
 * Draining waits until the data that the guests had written at its start has reached its destinations. It does not wait
 * for data that the guests write later, or for data that their peers send.
 *
 * A quiet flow may still have data in a kernel's buffer, so draining asks instead of inferring from silence. The host
 * machine's kernel reports what a host socket has yet to deliver (`SIOCOUTQ`) and what a command's sockets still hold
 * (sock_diag). Any other guest is asked with a keep-alive probe; see uploads.ts.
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

/**
 * The number of one-way trips over the link that draining waits for. A datagram may be held in the guest until its ARP
 * request is answered, which takes three trips: the request, the reply and the datagram.
 */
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

  /** Drains until all is delivered, the timeout passes or the gateway closes. Resolves to what was not delivered. */
  async run(): Promise<Undelivered> {
    const { table, kernel, closing } = this.#parts;
    if (closing.aborted) return { flows: 0, bytes: 0 };
    this.#followUploads();
    await this.#awaitFramesUnderWay();
    // Pick up the connections that those frames opened. This is skipped for a command, whose kernel is asked only at
    // the start, because its background processes may keep writing.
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

  /**
   * The milliseconds since draining began, by the gateway's clock or by real time, whichever is more. Counting real
   * time prevents a hang under a manual clock that nobody advances.
   */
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

  /** Waits for the frames that are queued in the device or delayed by faults, and for the frames sent in reply. */
  async #awaitFramesUnderWay(): Promise<void> {
    const { link, faults } = this.#parts;
    for (let flight = 0; flight < FLIGHTS; flight++) {
      // Each turn of the event loop reads any frames that the device has. Stop when a turn reads none, or after a full
      // queue's worth, because any further frames were sent after draining began.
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
