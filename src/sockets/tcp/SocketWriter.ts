import { codedError, socketError } from '../../base/errors.js';
import { type Connection, State } from '../../stack/tcp/Connection.js';
import { CONNECTION } from '../internals.js';
import { wakeMessage } from '../node-private/drain.js';
import { type QueuedWrite, queuedWrites } from '../node-private/streams.js';
import type { TcpSocket } from './TcpSocket.js';

export type Callback = (error?: Error | null) => void;

export function socketClosed(): Error {
  return codedError('ERR_SOCKET_CLOSED', 'Socket is closed');
}

function byteLength(writes: QueuedWrite[]): number {
  return writes.reduce((sum, { chunk, encoding }) => sum + Buffer.byteLength(chunk, encoding), 0);
}

/** The writable side of a `TcpSocket`. It passes the stream's writes to the connection one at a time, then the FIN. */
export class SocketWriter {
  readonly #socket: TcpSocket;
  /** Whether the user may change a buffer after the write's callback. Unacknowledged bytes must then be copied. */
  readonly #copiesWrites: boolean;
  #bytesQueued = 0;
  #acknowledgedAtLastEvent = 0;
  /** The callback of the write in progress. It is called when the send queue has room for another write. */
  #writeDone: Callback | null = null;
  /** The chunks of a write that was made while the socket was connecting. */
  #earlyWrites: QueuedWrite[] | null = null;
  /** The callback of an `end()` that was called before the socket had connected. */
  #earlyEnd: Callback | null = null;

  constructor(socket: TcpSocket, copiesWrites: boolean) {
    this.#socket = socket;
    this.#copiesWrites = copiesWrites;
  }

  /** The bytes of all writes, including those that still wait in the stream. */
  get bytesWritten(): number {
    return this.#bytesQueued + byteLength(queuedWrites(this.#socket)) + byteLength(this.#earlyWrites ?? []);
  }

  get isWriting(): boolean {
    return this.#writeDone !== null;
  }

  /** The number of listeners that the writer has added for the socket's `connect` event. */
  get connectListeners(): number {
    return this.#earlyWrites === null ? 0 : 1;
  }

  /**
   * Implements the stream's `_writev`. The connection refers to the caller's buffers until the callback, and then
   * copies the bytes that are still unacknowledged, unless `immutableWrites` is set.
   */
  write(writes: QueuedWrite[], callback: Callback): void {
    const socket = this.#socket;
    const connection = socket[CONNECTION];
    if (connection === null && !socket.connecting) {
      callback(socketClosed());
      return;
    }
    this.#writeDone = callback;
    if (connection === null) {
      this.#earlyWrites = writes;
      // As in `net`, the `connect` listeners that were added before the write also run before it.
      socket.once('connect', () => this.sendEarlyWrites());
    } else if (connection.state === State.Closed) {
      // The socket's next update fails the write with the connection's error.
      connection.engine.schedule(connection);
    } else {
      this.#queue(connection, writes);
    }
  }

  /** The stream's `_final`, which sends the FIN. */
  end(callback: Callback): void {
    const connection = this.#socket[CONNECTION];
    this.#earlyEnd = connection === null ? callback : null;
    if (connection === null) return;
    connection.shutdown();
    callback();
  }

  /** Carries out an `end()` that was called before the socket had connected. */
  sendEarlyEnd(): void {
    if (this.#earlyEnd !== null) this.end(this.#earlyEnd);
  }

  /** Carries out a write that was made before the socket had connected. */
  sendEarlyWrites(): void {
    const writes = this.#earlyWrites;
    this.#earlyWrites = null;
    if (writes !== null && this.#writeDone !== null) this.write(writes, this.#writeDone);
  }

  /** Finishes the write in progress if there is room now, and emits `ack` if the peer has acknowledged more. */
  update(connection: Connection): void {
    if (this.#writeDone !== null && connection.failure === null && connection.hasRoom) this.#finishWrite(connection);
    if (connection.bytesAcknowledged <= this.#acknowledgedAtLastEvent) return;
    this.#acknowledgedAtLastEvent = connection.bytesAcknowledged;
    this.#socket.emit('ack');
  }

  /** Fails the write in progress, because the socket is being destroyed with `error` or without one. */
  cancel(error: Error | null): void {
    if (this.#writeDone !== null) process.nextTick(this.#writeDone, error ?? this.#cancellation());
    this.#writeDone = null;
    this.#earlyWrites = null;
    this.#earlyEnd = null;
  }

  /** Resets the byte counts for a socket that connects again. */
  reset(): void {
    this.#bytesQueued = 0;
    this.#acknowledgedAtLastEvent = 0;
  }

  #queue(connection: Connection, writes: QueuedWrite[]): void {
    for (const { chunk, encoding } of writes) {
      if (typeof chunk === 'string') {
        this.#bytesQueued += connection.writeText(chunk, encoding);
      } else {
        connection.write(chunk, this.#copiesWrites);
        this.#bytesQueued += chunk.length;
      }
    }
    connection.awaitsRoom = true;
    if (connection.hasRoom) this.#finishWrite(connection);
  }

  #finishWrite(connection: Connection): void {
    const callback = this.#writeDone;
    connection.sendQueue.returnBorrowed();
    connection.awaitsRoom = false;
    this.#writeDone = null;
    callback?.();
    wakeMessage(this.#socket);
  }

  #cancellation(): Error {
    return this.#socket.connecting
      ? codedError('ERR_SOCKET_CLOSED_BEFORE_CONNECTION', 'Socket closed before the connection was established')
      : socketError('ECANCELED', 'write');
  }
}
