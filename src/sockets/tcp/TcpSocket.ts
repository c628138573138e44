/**
 * A TCP connection as a Node stream. The work is divided among these files:
 *
 * - TcpSocket.ts has the public API, and turns changes of the connection into events in the order that `net` uses.
 * - SocketReader.ts delivers received data to the stream, to the `onread` callback, or to TLS or HTTP/2.
 * - SocketWriter.ts passes writes and `end()` to the connection, and calls their callbacks.
 * - SocketSettings.ts keeps the Nagle and keep-alive settings.
 * - NetSocket.ts gives `net.Socket` the type that it needs as the base class.
 * - Dialer.ts resolves the host and tries its addresses, and IdleTimer.ts implements `setTimeout`.
 * - ../node-private/StreamHandle.ts is the `_handle` that Node's TLS and HTTP/2 use.
 *
 * The protocol itself is in stack/tcp, starting at Connection.ts.
 */
import type { AddressInfo, SocketConnectOpts } from 'node:net';
import { addAbortSignal, type Duplex } from 'node:stream';
import { checkSignal, checkType } from '../../base/checks.js';
import { afterPromises, inNextTurn } from '../../base/dispatch.js';
import { type ErrorCode, networkError, outOfRange, socketError } from '../../base/errors.js';
import { ProcessHold } from '../../base/ProcessHold.js';
import type { Connection } from '../../stack/tcp/Connection.js';
import type { Engine } from '../../stack/tcp/Engine.js';
import { EventTurns } from '../EventTurns.js';
import { ACCEPT, CONNECT, CONNECTION, ON_DESTROY, SECURED_BY, SET_READING, STACK_CLOSED } from '../internals.js';
import { createStreamHandle, INERT_HANDLE, type StreamHandle } from '../node-private/StreamHandle.js';
import { defineHandle, hasHttpParser, type QueuedWrite, undestroy } from '../node-private/streams.js';
import { Dialer } from './Dialer.js';
import { describe, sortArguments } from './endpoints.js';
import type { Handles } from './Handles.js';
import { IdleTimer } from './IdleTimer.js';
import { NetSocket } from './NetSocket.js';
import {
  checkConnectOptions,
  checkDialOptions,
  type TcpConnectOptions,
  type TcpDialOptions,
  type TcpKeepAliveOptions,
  type TcpSocketOptions,
} from './options.js';
import { SocketReader } from './SocketReader.js';
import { SocketSettings } from './SocketSettings.js';
import { type Callback, SocketWriter, socketClosed } from './SocketWriter.js';
import type { TcpServer } from './TcpServer.js';

/**
 * A TCP connection on a stack. It is an instance of `net.Socket`, with the same methods, properties, events, error
 * codes and back-pressure. `stack.connect`, `stack.createTcpSocket` and servers create sockets.
 *
 * A received chunk belongs to its reader. A written buffer may be reused once the write's callback has run, unless
 * `immutableWrites` is set.
 *
 * The socket differs from Node's in these ways:
 *
 * - It has no Unix path or file descriptor, and sending it to a child process throws `ERR_INVALID_HANDLE_TYPE`.
 * - The local address is known as soon as `connect` to an IP address returns. Both addresses remain readable after the
 *   socket closes.
 * - A TCP timeout or the loss of an interface is reported at once, even if the socket is paused, and unread data is
 *   lost. A reset is reported as in `net`: it fails a write, or the read that follows the last data.
 * - A listener that stays attached may get several events before promises and `process.nextTick` callbacks run. Code
 *   that awaits one event after another with `events.once` does not miss any.
 * - It emits `ack` when `bytesAcknowledged` grows.
 * - `stack.close()` sends as much queued data as the windows allow, resets the connection if its FIN has not been sent,
 *   and closes a connected socket without an error.
 */
export class TcpSocket extends NetSocket {
  /** Whether `connect` has been called and has not yet succeeded or failed. */
  connecting = false;
  /** The number of bytes that the socket has read. */
  bytesRead = 0;
  /** The idle timeout in milliseconds that was last passed to `setTimeout`. */
  timeout?: number;
  /** The addresses that `connect` has tried, each as `IP:PORT`. After a success, the last one is the peer. */
  autoSelectFamilyAttemptedAddresses: string[] = [];
  /** The server that accepted the socket, or null for a client socket. */
  server: TcpServer | null = null;
  /** @internal A callback for when the socket is destroyed. The server sets it to count its connections. */
  [ON_DESTROY]: (() => void) | null = null;
  /** @internal The TLS socket on top of this socket. As in `net`, a failure destroys the TLS socket with the error. */
  [SECURED_BY]: Duplex | null = null;
  readonly #engine: Engine;
  readonly #handles: Handles;
  readonly #reader: SocketReader;
  readonly #writer: SocketWriter;
  readonly #settings = new SocketSettings();
  readonly #turns = new EventTurns(this);
  readonly #processHold = new ProcessHold();
  #connection: Connection | null = null;
  #dialer: Dialer | null = null;
  #streamHandle: StreamHandle | null = null;
  #idleTimer: IdleTimer | null = null;
  /** Whether IPv4 addresses are shown as IPv4-mapped IPv6 addresses, as on a listener for both families. */
  #mapped = false;
  #ticket = -1;
  #referenced = true;
  #resetOnClose = false;
  /** An event whose listener may be added by a promise that has not run yet, as in `await once(socket, 'data')`. */
  #awaited: 'connect' | 'data' | null = null;

  /** @internal */
  constructor(engine: Engine, handles: Handles, options: TcpSocketOptions) {
    const { allowHalfOpen = false, highWaterMark, readableHighWaterMark, writableHighWaterMark } = options;
    // Node sets the last three options on a spread copy of this object. If they were not already present, V8 would
    // create new hidden classes for each socket.
    super({
      allowHalfOpen,
      highWaterMark,
      readableHighWaterMark,
      writableHighWaterMark,
      emitClose: false,
      autoDestroy: true,
      decodeStrings: false,
    });
    this.#engine = engine;
    this.#handles = handles;
    this.#reader = new SocketReader(this, options);
    this.#writer = new SocketWriter(this, !options.immutableWrites);
    this.#settings.noDelay = Boolean(options.noDelay);
    this.setKeepAlive(options.keepAlive, options.keepAliveInitialDelay);
  }

  static {
    defineHandle(TcpSocket.prototype, (socket) => (#streamHandle in socket ? socket.#handle() : undefined));
  }

  /** @internal The socket's connection, or null unless the socket is connected. */
  get [CONNECTION](): Connection | null {
    return this.connecting || this.destroyed ? null : this.#connection;
  }

  /** Whether the socket is not connected, because it has yet to connect or has been destroyed. */
  get pending(): boolean {
    return this[CONNECTION] === null;
  }

  /** The state of the connection, as in `net`. */
  get readyState(): 'opening' | 'open' | 'readOnly' | 'writeOnly' | 'closed' {
    if (this.connecting) return 'opening';
    if (this.readable) return this.writable ? 'open' : 'readOnly';
    return this.writable ? 'writeOnly' : 'closed';
  }

  /** The number of bytes written to the socket, including those that have not been sent yet. */
  get bytesWritten(): number {
    return this.#writer.bytesWritten + (this.#streamHandle?.bytesWritten ?? 0);
  }

  /** The number of written bytes that the peer has acknowledged. The socket emits `ack` when it grows. */
  get bytesAcknowledged(): number {
    return this.#connection?.bytesAcknowledged ?? 0;
  }

  /** The same value as `writableLength`, for compatibility with `net`. */
  get bufferSize(): number {
    return this.writableLength;
  }

  /** @internal */
  override get localAddress(): string | undefined {
    return this.#endpoint('local')?.address;
  }

  /** @internal */
  override get localPort(): number | undefined {
    return this.#connection?.localPort;
  }

  /** @internal */
  override get localFamily(): string | undefined {
    return this.#endpoint('local')?.family;
  }

  /** The peer's IP address, or undefined until the socket has connected. */
  get remoteAddress(): string | undefined {
    return this.#endpoint('remote')?.address;
  }

  /** The peer's port, or undefined until the socket has connected. */
  get remotePort(): number | undefined {
    return this.connecting ? undefined : this.#connection?.remotePort;
  }

  /** The family of the peer's address, `IPv4` or `IPv6`, or undefined until the socket has connected. */
  get remoteFamily(): string | undefined {
    return this.#endpoint('remote')?.family;
  }

  /** Returns the local address, family and port, or an empty object if the socket has none yet. */
  address(): AddressInfo | Record<string, never> {
    return this.#endpoint('local') ?? {};
  }

  /**
   * Connects to a port, as in `net`. Unix paths are not supported. A socket that has closed may connect again.
   *
   * Failures such as `ECONNREFUSED`, `ETIMEDOUT` and `ENETUNREACH` are emitted as `error`. The call throws `ENETDOWN`
   * if the stack is closed.
   */
  connect(options: TcpDialOptions | SocketConnectOpts, listener?: () => void): this;
  connect(port: number | string, host?: string, listener?: () => void): this;
  connect(port: number | string, listener?: () => void): this;
  connect(...args: unknown[]): this {
    const [options, listener] = sortArguments<TcpDialOptions>(args);
    checkDialOptions(options);
    const dialer = new Dialer(this.#engine, options);
    if (this.#handles.closed) throw networkError('ENETDOWN', 'The stack is closed');
    if (this.destroyed) this.#reopen();
    if (this.connecting || this.#connection !== null)
      return this.destroy(dialer.error(this.connecting ? 'EALREADY' : 'EISCONN'));
    if (options.noDelay !== undefined) this.setNoDelay(options.noDelay);
    if (options.keepAlive !== undefined) this.setKeepAlive(options.keepAlive, options.keepAliveInitialDelay);
    this.#connect(dialer, options, listener);
    return this;
  }

  /** Emits `timeout` after this many milliseconds of inactivity, without closing the socket. 0 disables the timeout. */
  setTimeout(timeout: number, callback?: () => void): this {
    checkType('msecs', timeout, 'number');
    if (!(timeout >= 0) || timeout === Number.POSITIVE_INFINITY) {
      throw outOfRange(`timeout must be a finite number of 0 or more, not ${timeout}`);
    }
    if (callback !== undefined) checkType('callback', callback, 'function');
    if (this.destroyed) return this;
    this.timeout = timeout;
    if (callback !== undefined && timeout === 0) this.off('timeout', callback);
    else if (callback !== undefined) this.once('timeout', callback);
    if (timeout > 0) this.#idleTimer ??= this.#createIdleTimer();
    this.#idleTimer?.start(timeout);
    return this;
  }

  /** Disables Nagle's algorithm, so that short writes are sent at once. Passing false enables it again. */
  setNoDelay(noDelay = true): this {
    this.#settings.noDelay = Boolean(noDelay);
    // A new HTTP/2 session calls `setNoDelay`, which is the only sign that it has taken the handle.
    this.#streamHandle?.lookForSession();
    return this.#configure();
  }

  /**
   * Enables or disables keep-alive. The first probe is sent after `initialDelay` milliseconds of silence, and further
   * probes every `interval` milliseconds (default 1,000). After `count` unanswered probes (default 10), the socket
   * fails with `ETIMEDOUT`. An `initialDelay` of 0 keeps the current delay, or uses 2 hours if keep-alive was off.
   */
  setKeepAlive(options: TcpKeepAliveOptions): this;
  setKeepAlive(enable?: boolean, initialDelay?: number, interval?: number, count?: number): this;
  setKeepAlive(enable: boolean | TcpKeepAliveOptions = false, initialDelay = 0, interval = 0, count = 0): this {
    if (typeof enable === 'object' && enable !== null) {
      return this.setKeepAlive(enable.enable, enable.initialDelay, enable.interval, enable.count);
    }
    this.#settings.setKeepAlive(enable, initialDelay, interval, count);
    return this.#configure();
  }

  /** Closes the connection with a reset. A socket that is still connecting is reset once it has connected. */
  resetAndDestroy(): this {
    if (this.connecting) return this.once('connect', () => this.resetAndDestroy());
    if (this.#connection === null) return this.destroy(socketClosed());
    this.#resetOnClose = true;
    return this.destroy();
  }

  /** Ends the socket, and destroys it once all writes have been passed to TCP, which still delivers them. */
  destroySoon(): void {
    if (this.writable) this.end();
    if (this.writableFinished) this.destroy();
    else this.once('finish', () => this.destroy());
  }

  /**
   * Makes the socket keep the process alive while it reads, and while it has unacknowledged data and the peer's window
   * is open. This is the default. A socket no longer reads once it has read the peer's FIN, or while its read buffer is
   * full.
   */
  ref(): this {
    this.#referenced = true;
    this.#holdProcess();
    return this;
  }

  /** Lets the process exit while the socket is open, except while it is connecting or a write is in progress. */
  unref(): this {
    this.#referenced = false;
    this.#holdProcess();
    return this;
  }

  override pause(): this {
    if (this.#reader.usesOnread) this[SET_READING](false);
    return super.pause();
  }

  override resume(): this {
    if (this.#reader.usesOnread) this[SET_READING](true);
    return super.resume();
  }

  /** Writes data, like `write` of `stream.Duplex`. A callback may be passed in place of the encoding. */
  override write(
    chunk: unknown,
    encoding?: BufferEncoding | ((error?: Error | null) => void),
    callback?: (error?: Error | null) => void,
  ): boolean {
    return super.write(chunk, encoding as BufferEncoding, callback);
  }

  override end(chunk?: unknown, encoding?: BufferEncoding | (() => void), callback?: () => void): this {
    super.end(chunk, encoding as BufferEncoding, callback);
    return this.#configure();
  }

  /** @internal */
  override removeListener(event: string | symbol, listener: (...values: never[]) => void): this {
    if (event === 'data') this.#awaited ??= 'data';
    return super.removeListener(event, listener as () => void);
  }

  /** @internal Creates a socket and starts connecting it. Throws if the arguments are invalid. */
  static [CONNECT](engine: Engine, handles: Handles, args: unknown[]): TcpSocket {
    const [options, listener] = sortArguments<TcpConnectOptions>(args);
    checkConnectOptions(options);
    const dialer = new Dialer(engine, options);
    const socket = new TcpSocket(engine, handles, options);
    try {
      socket.#connect(dialer, options, listener);
    } catch (error) {
      socket.destroy();
      throw error;
    }
    return socket;
  }

  /** @internal Takes over a connection that a server has accepted. */
  [ACCEPT](connection: Connection, mapped: boolean): void {
    this.#mapped = mapped;
    this.#ticket = this.#handles.add(this);
    this.#attach(connection);
  }

  #createIdleTimer(): IdleTimer {
    const progressAt = () => this.#connection?.progressAt ?? 0;
    return new IdleTimer(this.#engine, progressAt, () => this.emit('timeout'));
  }

  #handle(): object | null {
    if (this.destroyed || (this.#connection === null && !this.connecting)) return null;
    if (this.#streamHandle === null && hasHttpParser(this)) return INERT_HANDLE;
    this.#streamHandle ??= createStreamHandle(this);
    return this.#streamHandle?.stream ?? null;
  }

  #attach(connection: Connection): void {
    this.#connection = connection;
    connection.owner = { update: () => this.#updateInOrder(connection) };
    this.#configure();
    this.#holdProcess();
  }

  /** @internal An open socket closes without an error, unless the stack closes because its interface has failed. */
  [STACK_CLOSED](): void {
    const failure = this.#connection?.failure;
    if (failure instanceof Error) this.#destroyWith(failure);
    else this.#destroyWith(this.connecting ? networkError('ECANCELED', 'The stack was closed') : undefined);
  }

  #updateInOrder(connection: Connection): void {
    if (this.#handles.unreportedCloses > 0 && connection.received.length > 0 && !this.#turns.isWaiting)
      this.#deferEvents();
    this.#update();
  }

  /** Emits the events that follow from the connection's current state. */
  #update(): void {
    const connection = this.#connection;
    if (connection === null || connection.isOpening) return;
    if (this.connecting && !this.#awaitsListener()) this.#finishConnecting(connection);
    if (this.connecting || this.destroyed) return;
    this.#writer.update(connection);
    this.#streamHandle?.finishRequests(connection);
    this.#deliver(connection);
    if (connection.failure !== null) this.#fail(connection, connection.failure);
    else this.#idleTimer?.resumeAfter(connection.progressAt);
    this.#holdProcess();
  }

  /**
   * Decides whether the socket keeps the process alive. As in `net`, it does while it connects or a write is in
   * progress, and, if it is referenced, while it reads. No kernel sends queued data after the process exits, so a
   * referenced socket also waits for its data to be acknowledged while the peer's window is open.
   */
  #holdProcess(): void {
    const connection = this.destroyed ? null : this.#connection;
    let holds = false;
    if (connection !== null) {
      const waits =
        (this.#reader.reading && !this.#reader.ended) || (connection.sendQueue.length > 0 && connection.sendWindow > 0);
      holds = (waits && this.#referenced) || this.connecting || connection.awaitsRoom;
    }
    this.#processHold.set(holds);
  }

  /** @internal */
  [SET_READING](reading: boolean): void {
    if (this.#reader.reading === reading) return;
    this.#reader.reading = reading;
    if (this.#connection !== null) this.#engine.schedule(this.#connection);
  }

  /** @internal */
  override _read(): void {
    this[SET_READING](true);
  }

  /** @internal */
  override _write(chunk: Buffer | string, encoding: BufferEncoding, callback: Callback): void {
    this._writev([{ chunk, encoding }], callback);
  }

  /** @internal */
  override _writev(writes: QueuedWrite[], callback: Callback): void {
    this.#writer.write(writes, callback);
  }

  /** @internal */
  override _final(callback: Callback): void {
    this.#writer.end(callback);
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Callback): void {
    this.#writer.cancel(error);
    this.#reader.release();
    const wasOpen = this.connecting || this.#connection !== null;
    const handle = this.#streamHandle;
    this.connecting = false;
    this.#idleTimer?.stop();
    this.#dialer?.cancel();
    this.#holdProcess();
    this.#handles.delete(this, this.#ticket);
    if (this.#resetOnClose) this.#connection?.reset();
    this.#connection?.close();
    callback(error);
    const close = () => {
      handle?.cancelRequests();
      this.emit('close', error !== null);
    };
    // As in `net`, ticks and promises run before `close`. The exception is a closing stack, whose sockets must have
    // emitted `close` by the time that `stack.close()` resolves.
    if (!wasOpen || this.#handles.closed) process.nextTick(close);
    else if (error === null) setImmediate(close);
    else afterPromises(close);
    const release = this[ON_DESTROY];
    this[ON_DESTROY] = null;
    release?.();
  }

  /** Resets a destroyed socket so that it can connect again. Its options and listeners are kept. */
  #reopen(): void {
    undestroy(this);
    this.#reader.reset();
    this.#writer.reset();
    this.#connection = null;
    this.#streamHandle = null;
    this[SECURED_BY] = null;
    this.#mapped = false;
    this.#resetOnClose = false;
  }

  #connect(dialer: Dialer, { timeout, signal }: Partial<TcpDialOptions>, listener: (() => void) | undefined): void {
    checkSignal(signal || undefined);
    if (timeout) this.setTimeout(timeout);
    if (listener !== undefined) this.once('connect', listener);
    if (signal) addAbortSignal(signal, this);
    if (this.destroyed) return;
    this.#ticket = this.#handles.add(this);
    this.connecting = true;
    this.#dialer = dialer;
    this.autoSelectFamilyAttemptedAddresses = dialer.attempted;
    this.#awaited = 'connect';
    // The caller's ticks and promises must run before the `connect` event, however fast the peer answers.
    this.#deferEvents();
    dialer.start(this.#handles.lookup, {
      emit: (event, ...values) => this.emit(event, ...values),
      opened: (connection) => this.#attach(connection),
      failed: (error) => this.#destroyWith(error),
    });
  }

  #finishConnecting(connection: Connection): void {
    if (connection.failure !== null && !connection.wasEstablished) {
      this.#dialer?.attemptFailed(connection.failure);
      return;
    }
    this.connecting = false;
    this.#awaited = null;
    this.#dialer?.cancel();
    this.#dialer = null;
    this.#writer.sendEarlyEnd();
    try {
      this.emit('connect');
    } finally {
      // The writer's own `connect` listener may not have run, if another listener threw or it was removed.
      this.#writer.sendEarlyWrites();
    }
    this.emit('ready');
    if (!this.isPaused()) this.read(0);
  }

  /** Gives the reader as much data as it wants, and then the end of the stream. */
  #deliver(connection: Connection): void {
    const { received } = connection;
    const reader = this.#reader;
    while (reader.reading && received.length > 0 && !this.#awaitsListener()) {
      this.#idleTimer?.touch();
      reader.deliverChunk(connection, this.#streamHandle);
    }
    if (!connection.finReceived || received.length > 0 || !reader.reading || reader.ended) return;
    // A listener may have destroyed the socket, and even have connected it again.
    if (this[CONNECTION] !== connection) return;
    reader.ended = true;
    this.#reportClose(connection, () => reader.deliverEnd(this.#streamHandle));
  }

  /**
   * Whether the next event must wait for a turn of the event loop; `EventTurns` says why. `connect` and `data` wait one
   * turn if their listener is missing. `end` and errors always wait; see `#reportClose`.
   */
  #awaitsListener(): boolean {
    const turns = this.#turns;
    if (turns.isWaiting || this.#awaited === null) return turns.isWaiting;
    if (!turns.mustWait(this.#awaited, this.#writer.connectListeners)) return false;
    this.#awaited = null;
    this.#deferEvents();
    return true;
  }

  /** Holds back the socket's events until the next turn of the event loop. */
  #deferEvents(): void {
    this.#turns.later(() => {
      if (this.#connection === null || this.destroyed) return;
      this.#engine.schedule(this.#connection);
      // Update now, because the engine's next batch would again mix this socket's events with those of other sockets.
      this.#update();
    });
  }

  /**
   * Reports a failed connection. As in `net`, a reset fails a write in progress, or else the first read after all data
   * has been read. A reset after the peer's FIN (EPIPE) fails only a write, since reading has ended normally.
   */
  #fail(connection: Connection, failure: ErrorCode | Error): void {
    const writing = this.#writer.isWriting;
    const hasReadAll = this.#reader.reading && connection.received.length === 0;
    if (!writing && (failure === 'EPIPE' || (failure === 'ECONNRESET' && !hasReadAll))) return;
    const error = typeof failure === 'string' ? socketError(failure, writing ? 'write' : 'read') : failure;
    this.#reportClose(connection, () => this.#destroyWith(error));
  }

  #destroyWith(error: Error | undefined): void {
    const secure = this[SECURED_BY];
    secure?.destroy(error);
    this.destroy(secure === null ? error : undefined);
  }

  /**
   * Reports the peer's close or a failure on the next turn of the event loop. Until then, a connection pool would think
   * that a client socket is alive, and data on another socket could make the pool reuse it. So the other sockets hold
   * back their data while `unreportedCloses` counts this one.
   */
  #reportClose(connection: Connection, report: () => void): void {
    const reusable = Number(this.server === null && !connection.finQueued);
    this.#handles.unreportedCloses += reusable;
    inNextTurn(() => {
      this.#handles.unreportedCloses -= reusable;
      if (this[CONNECTION] === connection) report();
    });
  }

  #configure(): this {
    const connection = this.#connection;
    if (connection === null || this.destroyed) return this;
    this.#settings.applyTo(connection);
    connection.ending = this.writableEnded;
    this.#engine.schedule(connection);
    return this;
  }

  #endpoint(side: 'local' | 'remote'): AddressInfo | undefined {
    const connection = this.#connection;
    if (connection === null || (side === 'remote' && this.connecting)) return undefined;
    const { path } = connection;
    const port = side === 'local' ? connection.localPort : connection.remotePort;
    return describe(this.#engine.ip, { address: path[side], interfaceIndex: path.interfaceIndex }, port, this.#mapped);
  }
}
