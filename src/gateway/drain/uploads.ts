/**
 * The two ways in which draining learns whether a guest has sent all that its programs wrote to a TCP connection: by
 * asking the guest's kernel, or by probing the guest over the link.
 */
import type { NativeSendQueue } from '../../linux/addon.js';
import type { Connection } from '../../stack/tcp/Connection.js';
import { sendAck } from '../../stack/tcp/output.js';
import { askPeer } from '../../stack/tcp/timers.js';
import { Timeout } from '../limits.js';
import type { TcpFlow } from '../tcp/TcpFlow.js';

/** Reads the send queue of the guest's socket for a connection. Returns null if the guest has no such socket. */
export type GuestKernel = (connection: Connection) => NativeSendQueue | null;

/** Tracks the delivery of the data that a guest has written to one flow. */
export interface Upload {
  /** The number of bytes that have not been delivered. */
  readonly missing: number;
  /** Whether there is nothing more to wait for. `now` is the number of milliseconds since draining began. */
  isOver(now: number): boolean;
}

function hasDeliveredAll(flow: TcpFlow): boolean {
  return flow.missingOf(flow.arrived) === 0 && (!flow.guest.finReceived || flow.hasPassedFin);
}

/** The upload of a command, whose kernel reports exactly how many bytes had been written when draining began. */
export class AskedUpload implements Upload {
  readonly #written: number;
  /** Whether the command had closed its socket by then, in which case the FIN must be delivered too. */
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
    // Subtract the SYN and the FIN, which are not data. Linux counts the SYN only for a socket that connected, and not
    // for a socket that was accepted.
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
 * The upload of a guest whose kernel cannot be asked, such as a virtual machine. The guest is sent an ACK that
 * advertises the open window, and then a keep-alive probe. It sends any pending data before it answers the probe, and
 * the sequence number of its answer shows whether any data was lost on the way.
 */
export class ProbedUpload implements Upload {
  #probedAt = Number.NEGATIVE_INFINITY;
  /** The value of `flow.arrived` when the last probe was sent. */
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
