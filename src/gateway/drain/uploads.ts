/** The two ways to learn whether a guest has sent all that its programs wrote to a TCP connection. */
import type { NativeSendQueue } from '../../linux/addon.js';
import type { Connection } from '../../stack/tcp/Connection.js';
import { sendAck } from '../../stack/tcp/output.js';
import { askPeer } from '../../stack/tcp/timers.js';
import { Timeout } from '../limits.js';
import type { TcpFlow } from '../tcp/TcpFlow.js';

/** Asks a guest's kernel about its end of a connection. Null if it has no such socket. */
export type GuestKernel = (connection: Connection) => NativeSendQueue | null;

/** What a guest has written to one flow. */
export interface Upload {
  /** The bytes that have not been delivered. */
  readonly missing: number;
  /** Whether there is nothing more to wait for. `now` is in milliseconds from any start. */
  isOver(now: number): boolean;
}

function hasDeliveredAll(flow: TcpFlow): boolean {
  return flow.missingOf(flow.arrived) === 0 && (!flow.guest.finReceived || flow.hasPassedFin);
}

/** For a command's namespace, whose kernel tells exactly how much had been written. */
export class AskedUpload implements Upload {
  readonly #written: number;
  /** Whether the socket had been closed, so that its FIN must be delivered too. */
  readonly #wasClosed: boolean;

  constructor(
    private readonly flow: TcpFlow,
    private readonly kernel: GuestKernel,
  ) {
    const queue = kernel(flow.guest);
    if (queue === null || queue.unacknowledged === 0) {
      this.#written = flow.arrived;
      this.#wasClosed = flow.guest.finReceived;
      return;
    }
    // Linux counts the SYN of a socket that has connected, but not that of one which was accepted.
    const flags = Number(flow.flow.direction === 'outbound') + Number(queue.closed);
    this.#written = queue.acknowledged + queue.unacknowledged - flags;
    this.#wasClosed = queue.closed;
  }

  get missing(): number {
    return this.flow.missingOf(this.#written);
  }

  isOver(): boolean {
    const { flow } = this;
    if (flow.ended || (this.missing === 0 && (!this.#wasClosed || flow.hasPassedFin))) return true;
    // The guest's kernel may have aborted the connection, and its reset may have been lost.
    return hasDeliveredAll(flow) && this.kernel(flow.guest) === null;
  }
}

/**
 * For any other guest, which is asked on the wire. It gets an ACK with the open window, and then a keep-alive probe. It
 * sends any data that it has before it answers, and its answer's sequence number shows whether data was lost.
 */
export class ProbedUpload implements Upload {
  #probedAt = Number.NEGATIVE_INFINITY;
  /** What had arrived when the last probe was sent. */
  #arrived = -1;

  constructor(
    private readonly flow: TcpFlow,
    private readonly link: { readonly active: boolean },
  ) {}

  get missing(): number {
    return this.flow.missingOf(this.flow.arrived);
  }

  isOver(now: number): boolean {
    const { flow } = this;
    const { guest } = flow;
    if (flow.ended) return true;
    if (!hasDeliveredAll(flow)) return false;
    if (!this.link.active || guest.held) return true;
    if (guest.isOpening) return now >= Timeout.ProbeAnswer;
    if (!guest.isReceiving) return true;
    if (flow.arrived === this.#arrived) {
      if (guest.probes > 0) return now - this.#probedAt >= Timeout.ProbeAnswer;
      if (guest.heardSequence === guest.receiveNext) return true;
    }
    if (now - this.#probedAt >= Timeout.ProbeGap) this.#probe(now);
    return false;
  }

  #probe(now: number): void {
    this.#probedAt = now;
    this.#arrived = this.flow.arrived;
    sendAck(this.flow.guest);
    askPeer(this.flow.guest);
  }
}
