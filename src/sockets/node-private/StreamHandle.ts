/**
 * A socket's `_handle`, through which Node's TLS and HTTP/2 read and write, as they do on a socket of `net`.
 *
 * Without a handle, Node puts a wrapper around the socket. That wrapper has no addresses, passes for connected, and
 * finishes each write a turn late, so that a TLS alert or an HTTP/2 frame that is written just before a close is lost.
 */
import { EventEmitter } from 'node:events';
import type { AddressInfo } from 'node:net';
import { constants } from 'node:os';
import { type Connection, State } from '../../stack/tcp/Connection.js';
import { CONNECTION, SET_READING } from '../internals.js';
import type { TcpSocket } from '../tcp/TcpSocket.js';
import { findJsStream, type JsStream, type JsStreamClass } from './js-stream.js';

const { ECANCELED, ENOTCONN, EPIPE } = constants.errno;

/** For any result of a write but 0, HTTP/2 awaits no `finishWrite`; and only a negative result is an error. */
const WRITTEN_AT_ONCE = 1;

type StreamClass = new (handle: StreamHandle, socket: TcpSocket) => JsStream;

/** Undefined until a handle is first needed. */
let Stream: StreamClass | null | undefined;

/**
 * The handle of every socket that Node's HTTP/1 parser reads, which needs no native stream. One would keep its socket
 * alive through minor collections, and so cost a short connection a third of its time.
 */
export const INERT_HANDLE = Object.freeze({
  get reading() {
    return false;
  },
  set reading(_: boolean) {},
  readStart: () => 0,
  readStop: () => 0,
});

/** Null on a Node whose internals are not as we know them. It then uses its wrapper. */
export function createStreamHandle(socket: TcpSocket): StreamHandle | null {
  if (Stream === undefined) {
    const base = findJsStream();
    Stream = base && defineStream(base);
  }
  return Stream && new StreamHandle(socket, Stream);
}

/** The requests of TLS or HTTP/2, which make one write at a time. They bypass the socket's Duplex, as in `net`. */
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

  /** Whether TLS or HTTP/2 reads in place of the socket. TLS marks a handle by defining `reading` on it. */
  isTaken(): boolean {
    return this.#hasSession || Object.hasOwn(this.stream, 'reading');
  }

  /** An HTTP/2 session stores itself on its socket, under a key that differs between versions of Node. */
  lookForSession(): void {
    if (this.#hasSession) return;
    this.#hasSession = Reflect.ownKeys(this.#socket).some((key) => isSession(Reflect.get(this.#socket, key)));
    if (this.#hasSession) this.#socket[SET_READING](true);
  }

  /** The chunks are copies, and ours to keep. */
  write(request: object, chunks: Buffer[]): number {
    const connection = this.#socket[CONNECTION];
    if (connection === null || connection.finQueued) return -EPIPE;
    // Only TLS and HTTP/2 write here, so this finds a session that `lookForSession` has missed.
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
    // This has the connection served again even if it is being served now.
    connection.awaitsRoom = true;
    connection.engine.schedule(connection);
    return 0;
  }

  /** Finishes the writes that have room or have failed, and after the last of them, a shutdown. */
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

  /** For a socket that has been destroyed. */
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

  /** What the socket had read before the handle was taken comes first. */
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

/** The object that Node sees, with the names that it calls. Results are 0 or a negative errno. */
function defineStream(Base: JsStreamClass): StreamClass {
  return class extends Base {
    /** Keeps the HTTP/1 server from taking the handle. It reads `data` events instead, which saves a copy. */
    readonly _consumed = true;
    readonly #handle: StreamHandle;
    readonly #socket: TcpSocket;

    constructor(handle: StreamHandle, socket: TcpSocket) {
      super();
      this.#handle = handle;
      this.#socket = socket;
      this.onread = (data) => {
        // HTTP/2 leaves the end of the stream to the socket.
        if (data !== undefined) return;
        socket.push(null);
        socket.read(0);
      };
    }

    /** The HTTP/1 server uses `reading` and `readStart` after it resumes the socket, which is enough by itself. */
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
