/**
 * Provides a socket's `_handle`, through which Node's TLS and HTTP/2 read and write, as they do on a `net` socket.
 *
 * Without a handle, Node wraps the socket itself. Node's wrapper has no addresses and always claims to be connected. It
 * also finishes each write one turn of the event loop late, which loses a TLS alert or an HTTP/2 frame that is written
 * just before a close.
 */
import { EventEmitter } from 'node:events';
import type { AddressInfo } from 'node:net';
import { constants } from 'node:os';
import { type Connection, State } from '../../stack/tcp/Connection.js';
import { CONNECTION, SET_READING } from '../internals.js';
import type { TcpSocket } from '../tcp/TcpSocket.js';
import { findJsStream, type JsStream, type JsStreamClass } from './js-stream.js';

const { ECANCELED, ENOTCONN, EPIPE } = constants.errno;

/**
 * The result of a write that finished synchronously. HTTP/2 waits for `finishWrite` only if the result is 0, and treats
 * only a negative result as an error.
 */
const WRITTEN_AT_ONCE = 1;

type StreamClass = new (handle: StreamHandle, socket: TcpSocket) => JsStream;

/** The subclass of Node's `JSStream`. It is undefined until a handle is first needed, and null if Node lacks it. */
let Stream: StreamClass | null | undefined;

/**
 * The placeholder handle of every socket that Node's HTTP/1 parser reads. The parser needs no native stream. A native
 * stream would keep its socket alive through minor garbage collections, which costs a third of a short connection's
 * time.
 */
export const INERT_HANDLE = Object.freeze({
  get reading() {
    return false;
  },
  set reading(_: boolean) {},
  readStart: () => 0,
  readStop: () => 0,
});

/**
 * Creates a socket's handle. Returns null if this Node lacks the expected `JSStream`, so that Node wraps the socket.
 */
export function createStreamHandle(socket: TcpSocket): StreamHandle | null {
  if (Stream === undefined) {
    const base = findJsStream();
    Stream = base && defineStream(base);
  }
  return Stream && new StreamHandle(socket, Stream);
}

/**
 * Carries out the write and shutdown requests of TLS or HTTP/2, which make one write at a time. As in `net`, these
 * requests bypass the socket's Duplex.
 */
export class StreamHandle {
  readonly stream: JsStream;
  bytesWritten = 0;
  readonly #socket: TcpSocket;
  #hasSession = false;
  #write: object | null = null;
  #shutdown: object | null = null;

  constructor(socket: TcpSocket, type: StreamClass) {
    this.#socket = socket;
    this.stream = new type(this, socket);
  }

  /** Whether TLS or HTTP/2 has taken over reading from the socket. TLS marks a handle by defining `reading` on it. */
  isTaken(): boolean {
    return this.#hasSession || Object.hasOwn(this.stream, 'reading');
  }

  /**
   * Checks whether an HTTP/2 session uses the socket, and starts reading if so. A session stores itself on its socket
   * under a key that differs between versions of Node, so every key is searched.
   */
  lookForSession(): void {
    if (this.#hasSession) return;
    this.#hasSession = Reflect.ownKeys(this.#socket).some((key) => isSession(Reflect.get(this.#socket, key)));
    if (this.#hasSession) this.#socket[SET_READING](true);
  }

  /** Queues a write. Node has already copied the chunks, so the connection keeps them without another copy. */
  write(request: object, chunks: Buffer[]): number {
    const connection = this.#socket[CONNECTION];
    if (connection === null || connection.finQueued) return -EPIPE;
    // Only TLS and HTTP/2 write here, so a write without TLS reveals a session that `lookForSession` has missed.
    this.#hasSession ||= !this.isTaken();
    if (connection.state !== State.Closed) {
      for (const chunk of chunks) {
        connection.write(chunk, false);
        this.bytesWritten += chunk.length;
      }
      if (this.#hasSession && connection.hasRoom) return WRITTEN_AT_ONCE;
    }
    this.#write = request;
    connection.awaitsRoom = true;
    connection.engine.schedule(connection);
    return 0;
  }

  shutdown(request: object): number {
    const connection = this.#socket[CONNECTION];
    if (connection === null) return -ENOTCONN;
    this.#shutdown = request;
    // Setting `awaitsRoom` makes the engine serve the connection again, even if it is serving the connection now.
    connection.awaitsRoom = true;
    connection.engine.schedule(connection);
    return 0;
  }

  /** Completes the pending write once the send queue has room or the connection has failed, and then any shutdown. */
  finishRequests(connection: Connection): void {
    while ((this.#write !== null || this.#shutdown !== null) && connection.hasRoom && !this.#socket.destroyed) {
      const write = this.#write;
      const shutdown = this.#shutdown;
      connection.awaitsRoom = write !== null && shutdown !== null;
      if (write !== null) {
        this.#write = null;
        this.stream.finishWrite(write, writeStatus(connection));
      } else if (shutdown !== null) {
        this.#shutdown = null;
        connection.shutdown();
        this.stream.finishShutdown(shutdown, 0);
      }
    }
  }

  /** Fails the pending requests with ECANCELED, after the socket has been destroyed. */
  cancelRequests(): void {
    const write = this.#write;
    const shutdown = this.#shutdown;
    this.#write = null;
    this.#shutdown = null;
    if (write !== null) this.stream.finishWrite(write, -ECANCELED);
    if (shutdown !== null) this.stream.finishShutdown(shutdown, -ECANCELED);
  }

  deliver(connection: Connection, chunk: Buffer): void {
    this.#deliverBuffered();
    this.stream.readBuffer(chunk);
    this.finishRequests(connection);
  }

  deliverEnd(): void {
    this.#deliverBuffered();
    this.stream.emitEOF();
  }

  /** Delivers the data that the socket's stream had buffered before TLS or HTTP/2 took the handle. */
  #deliverBuffered(): void {
    while (this.#socket.readableLength > 0) {
      const chunk: unknown = this.#socket.read();
      if (!(chunk instanceof Uint8Array)) return;
      this.stream.readBuffer(chunk);
    }
  }
}

function isSession(value: unknown): boolean {
  return value instanceof EventEmitter && 'goaway' in value;
}

function writeStatus({ state, failure }: Connection): number {
  if (state !== State.Closed || failure === null) return 0;
  return typeof failure === 'string' ? -constants.errno[failure] : -EPIPE;
}

/**
 * Defines the class of the object that Node sees as `_handle`. Node dictates the names of its members. A numeric result
 * is 0 or a negative errno.
 */
function defineStream(Base: JsStreamClass): StreamClass {
  return class extends Base {
    /** Stops the HTTP/1 server from taking the handle. The server reads `data` events instead, which saves a copy. */
    readonly _consumed = true;
    readonly #handle: StreamHandle;
    readonly #socket: TcpSocket;

    constructor(handle: StreamHandle, socket: TcpSocket) {
      super();
      this.#handle = handle;
      this.#socket = socket;
      this.onread = (data) => {
        // HTTP/2 does not handle the end of the stream itself. Node reports the end here, as a read without data.
        if (data !== undefined) return;
        socket.push(null);
        socket.read(0);
      };
    }

    /**
     * The HTTP/1 server uses `reading` and `readStart` after it resumes the socket. They can do nothing, because
     * resuming has already restarted reading.
     */
    get reading(): boolean {
      return false;
    }

    set reading(_: boolean) {}

    readStart(): number {
      return 0;
    }

    onreadstart(): number {
      this.#socket[SET_READING](true);
      return 0;
    }

    onreadstop(): number {
      this.#socket[SET_READING](false);
      return 0;
    }

    onwrite(request: object, chunks: Buffer[]): number {
      return this.#handle.write(request, chunks);
    }

    onshutdown(request: object): number {
      return this.#handle.shutdown(request);
    }

    isClosing(): boolean {
      return this.#socket.destroyed;
    }

    close(callback?: () => void): void {
      this.#socket.destroy();
      if (callback !== undefined) setImmediate(callback);
    }

    getsockname(into: Partial<AddressInfo>): number {
      Object.assign(into, this.#socket.address());
      return 0;
    }

    getpeername(into: Partial<AddressInfo>): number {
      const { remoteAddress: address, remoteFamily: family, remotePort: port } = this.#socket;
      if (address === undefined) return -ENOTCONN;
      Object.assign(into, { address, family, port });
      return 0;
    }

    setNoDelay(noDelay: boolean): void {
      this.#socket.setNoDelay(noDelay);
    }

    setKeepAlive(enable: boolean, seconds: number): void {
      this.#socket.setKeepAlive(enable, seconds * 1000);
    }

    ref(): void {
      this.#socket.ref();
    }

    unref(): void {
      this.#socket.unref();
    }
  };
}
