import { socketError } from '../../base/errors.js';
import type { Connection } from '../../stack/tcp/Connection.js';
import type { ReceiveBuffer } from '../../stack/tcp/ReceiveBuffer.js';
import type { StreamHandle } from '../node-private/StreamHandle.js';
import { hasHttpParser } from '../node-private/streams.js';
import type { TcpSocketOptions } from './options.js';
import type { TcpSocket } from './TcpSocket.js';
import { BULK_BYTES, tuneForBulkReads } from './tuning.js';

/**
 * The readable side of a `TcpSocket`. It moves received bytes to one of three readers: TLS or HTTP/2 if they have taken
 * the socket's handle, or else the `onread` callback, or else the stream.
 */
export class SocketReader {
  /** Whether the reader wants more data. */
  reading = false;
  /** Whether all data before the peer's FIN has been read, so that `end` has been emitted or is about to be. */
  ended = false;
  readonly #socket: TcpSocket;
  readonly #onread: TcpSocketOptions['onread'];
  readonly #tunesProcess: boolean;
  /** Keeps the heap ballast of `tuneProcess` alive while this socket is open. */
  #ballast: object | null = null;

  constructor(socket: TcpSocket, { onread, tuneProcess }: TcpSocketOptions) {
    this.#socket = socket;
    this.#onread = onread;
    this.#tunesProcess = Boolean(tuneProcess);
  }

  /** Whether data goes to an `onread` callback. The stream's flow control then does not apply. */
  get usesOnread(): boolean {
    return this.#onread !== undefined;
  }

  /** Gives the reader one chunk. The connection must have data, and `reading` must be true. */
  deliverChunk(connection: Connection, handle: StreamHandle | null): void {
    if (handle?.isTaken()) {
      const chunk = connection.received.take();
      this.#socket.bytesRead += chunk.length;
      handle.deliver(connection, chunk);
      return;
    }
    // The flag is cleared before the reader is called, so that a `resume` from inside the reader is not lost.
    this.reading = false;
    let wantsMore = true;
    try {
      const onread = this.#onread;
      wantsMore = onread === undefined ? this.#push(connection.received) : this.#call(onread, connection.received);
    } finally {
      this.reading ||= wantsMore;
    }
  }

  /** Tells the reader that the peer has ended its side. */
  deliverEnd(handle: StreamHandle | null): void {
    if (handle?.isTaken()) {
      handle.deliverEnd();
    } else {
      this.#socket.push(null);
      this.#socket.read(0);
    }
  }

  /** Releases what the reader holds, when the socket is destroyed. */
  release(): void {
    this.#ballast = null;
  }

  /** Resets the state for a socket that connects again. */
  reset(): void {
    this.#socket.bytesRead = 0;
    this.reading = false;
    this.ended = false;
  }

  /** Pushes a chunk into the stream, and returns whether the stream wants more. */
  #push(received: ReceiveBuffer): boolean {
    const socket = this.#socket;
    if (this.#tunesProcess && socket.bytesRead >= BULK_BYTES) this.#ballast ??= tuneForBulkReads();
    const isHttp = hasHttpParser(socket);
    // Node's HTTP parser gives its users slices of a chunk anyway, so its chunks may share memory with other Buffers.
    const chunk = received.take(isHttp);
    socket.bytesRead += chunk.length;
    if (!isHttp || !socket.readableFlowing || socket.readableLength > 0) return socket.push(chunk);
    // `push` would emit `data` too, but would then spend a tick on asking for more. On Node's own sockets, the parser
    // also bypasses `push`.
    return socket.emit('data', chunk) || socket.push(chunk);
  }

  /** Fills the user's buffer and calls the `onread` callback. Returns whether the callback wants more. */
  #call({ buffer, callback }: NonNullable<TcpSocketOptions['onread']>, received: ReceiveBuffer): boolean {
    const socket = this.#socket;
    const target = typeof buffer === 'function' ? buffer() : buffer;
    if (!(target?.length > 0)) {
      socket.destroy(socketError('ENOBUFS', 'read'));
      return false;
    }
    const length = received.read(target);
    socket.bytesRead += length;
    if (callback.call(socket, length, target) === false) socket.pause();
    return !socket.isPaused();
  }
}
