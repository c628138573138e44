import type { Socket } from 'node:net';
import { copyIn, mbuf_copydata } from '../../../mbuf/copy.js';
import type { mbuf_t } from '../../../mbuf/layout.js';
import { mbuf_nextpkt, mbuf_pkthdr_len } from '../../../mbuf/mbuf.js';
import { Size, Timeout } from '../../limits.js';
import { flowErrorCode } from '../errors.js';
import { type HostStream, ReadResult, type StreamOwner } from '../HostNetwork.js';

/**
 * The options of every `net` socket of the host side.
 *
 * When a reset arrives together with data, libuv reports a normal end of stream instead of the reset, unless the socket
 * stops reading after that data. A `highWaterMark` of 1 stops reading after every chunk, and `NodeStream` resumes
 * reading in a later turn of the event loop.
 */
export const STREAM_OPTIONS = {
  allowHalfOpen: true,
  noDelay: true,
  keepAlive: true,
  keepAliveInitialDelay: Timeout.HostKeepAlive,
  highWaterMark: 1,
};

/** Adapts a `net.Socket` to `HostStream`. Node destroys a socket whose write fails, so any unread data is then lost. */
export class NodeStream implements HostStream {
  owner: StreamOwner | null = null;
  connected: boolean;
  failure: string | null = null;
  readonly #socket: Socket;
  #chunk: Buffer | null = null;
  #isFetching = false;
  #hasEnded = false;
  #hasReportedEnd = false;
  /**
   * The number of bytes that the kernel has accepted but that are not yet assumed to be delivered. The `#delivery`
   * timer clears it once no write has completed for `Timeout.AssumedDelivery`.
   */
  #recent = 0;
  #delivery: NodeJS.Timeout | null = null;

  constructor(socket: Socket) {
    this.#socket = socket;
    this.connected = !socket.connecting;
    socket.on('connect', () => {
      this.connected = true;
      this.#changed();
    });
    socket.on('error', (error) => {
      this.failure ??= flowErrorCode(error);
      this.#changed();
    });
    socket.on('end', () => {
      this.#hasEnded = true;
      this.#changed();
    });
    socket.on('readable', () => this.#fetchSoon()).on('finish', () => this.#changed());
  }

  get readable(): boolean {
    const isOver = this.#hasEnded || this.failure !== null;
    return this.#chunk !== null || (isOver && !this.#isFetching && !this.#hasReportedEnd);
  }

  get writable(): boolean {
    return this.connected && this.#socket.writable && this.#socket.writableLength < Size.QueuedInNode;
  }

  read(packet: mbuf_t): number {
    const chunk = this.#chunk;
    if (!this.readable) return ReadResult.Wait;
    if (chunk === null) {
      this.#hasReportedEnd = true;
      return this.#hasEnded ? ReadResult.End : ReadResult.Failed;
    }
    const length = Math.min(chunk.length, mbuf_pkthdr_len(packet));
    copyIn(packet, 0, chunk, 0, length);
    this.#chunk = length < chunk.length ? chunk.subarray(length) : null;
    this.#fetchSoon();
    return length;
  }

  writeBytes(bytes: Uint8Array): number {
    return this.#write(Buffer.from(bytes));
  }

  writePackets(first: mbuf_t): number {
    let length = 0;
    this.#socket.cork();
    for (let m: mbuf_t | null = first; m !== null && this.writable; m = mbuf_nextpkt(m)) {
      length += this.#write(mbuf_copydata(m));
    }
    this.#socket.uncork();
    return length;
  }

  shutdown(): void {
    this.#socket.end();
  }

  /** Returns 0 once the kernel has the FIN, because closing the socket then loses no data. */
  unacknowledged(): number {
    return this.#socket.writableFinished ? 0 : this.#socket.writableLength + this.#recent;
  }

  close(): void {
    if (!this.#socket.writableFinished && this.#socket.writableLength > 0) {
      this.reset();
      return;
    }
    this.#letGo();
    this.#socket.destroy();
  }

  reset(): void {
    const socket = this.#socket;
    this.#letGo();
    // Node cannot reset a socket that is still connecting, or whose shutdown is in progress.
    const isShuttingDown = socket.writableEnded && !socket.writableFinished && socket.writableLength === 0;
    if (socket.destroyed || socket.pending || isShuttingDown) socket.destroy();
    else socket.resetAndDestroy();
  }

  #letGo(): void {
    this.owner = null;
    if (this.#delivery !== null) clearTimeout(this.#delivery);
  }

  #write(bytes: Buffer): number {
    this.#socket.write(bytes, () => {
      if (this.owner === null) return;
      this.#recent += bytes.length;
      this.#delivery ??= setTimeout(() => {
        this.#recent = 0;
      }, Timeout.AssumedDelivery).unref();
      this.#delivery.refresh();
      this.#changed();
    });
    return bytes.length;
  }

  #fetchSoon(): void {
    if (this.#chunk !== null || this.#isFetching) return;
    this.#isFetching = true;
    setImmediate(() => {
      this.#isFetching = false;
      this.#chunk = this.#socket.read();
      this.#changed();
    });
  }

  #changed(): void {
    this.owner?.hostChanged();
  }
}
