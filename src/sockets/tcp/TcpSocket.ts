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

/** A TCP connection with the methods, properties and events of `net.Socket`. `stack.connect` and servers make them. */
export class TcpSocket extends NetSocket {
  connecting = false;
  bytesRead = 0;
  /** What `setTimeout` was last given. */
  timeout?: number;
  /** The addresses that `connect` has tried, each as `IP:PORT`. If it has succeeded, that was with the last one. */
  autoSelectFamilyAttemptedAddresses: string[] = [];
  /** The server that accepted it. */
  server: TcpServer | null = null;
  /** @internal Set by that server, which counts its connections. */
  [ON_DESTROY]: (() => void) | null = null;
  /** @internal The TLS socket on this one. As in `net`, a failure destroys that, which then closes this one. */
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
    // Node sets the last three on a spread copy. Were they new there, V8 would make new hidden classes for each socket.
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

  /** @internal Null unless the socket is connected. */
  get [CONNECTION](): Connection | null {
    return this.connecting || this.destroyed ? null : this.#connection;
  }

  get pending(): boolean {
    return this[CONNECTION] === null;
  }

  get readyState(): 'opening' | 'open' | 'readOnly' | 'writeOnly' | 'closed' {
    if (this.connecting) return 'opening';
    if (this.readable) return this.writable ? 'open' : 'readOnly';
    return this.writable ? 'writeOnly' : 'closed';
  }

  /** All that was written, also what has not left yet. */
  get bytesWritten(): number {
    return this.#writer.bytesWritten + (this.#streamHandle?.bytesWritten ?? 0);
  }

  /** How much of that the peer has acknowledged. The event `ack` tells when it has grown. */
  get bytesAcknowledged(): number {
    return this.#connection?.bytesAcknowledged ?? 0;
  }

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

  get remoteAddress(): string | undefined {
    return this.#endpoint('remote')?.address;
  }

  get remotePort(): number | undefined {
    return this.connecting ? undefined : this.#connection?.remotePort;
  }

  get remoteFamily(): string | undefined {
    return this.#endpoint('remote')?.family;
  }

  address(): AddressInfo | Record<string, never> {
    return this.#endpoint('local') ?? {};
  }

  /** As in `net`, but only to a port and not to a path. A socket that has closed may connect again. */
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

  /** Emits `timeout` after this many milliseconds without progress, and does not close the socket. 0 turns it off. */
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

  setNoDelay(noDelay = true): this {
    this.#settings.noDelay = Boolean(noDelay);
    // A new HTTP/2 session calls this, and gives no other sign that it has taken the handle.
    this.#streamHandle?.lookForSession();
    return this.#configure();
  }

  /**
   * Probes after `initialDelay` milliseconds of silence, then every `interval` milliseconds (default 1,000), `count` times
   * (default 10). An `initialDelay` of 0 keeps the earlier delay.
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

  /** Closes the connection with a reset. One that is being made is made first. */
  resetAndDestroy(): this {
    if (this.connecting) return this.once('connect', () => this.resetAndDestroy());
    if (this.#connection === null) return this.destroy(socketClosed());
    this.#resetOnClose = true;
    return this.destroy();
  }

  /** Destroys the socket once all that was written is queued. */
  destroySoon(): void {
    if (this.writable) this.end();
    if (this.writableFinished) this.destroy();
    else this.once('finish', () => this.destroy());
  }

  ref(): this {
    this.#referenced = true;
    this.#holdProcess();
    return this;
  }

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

  /** As Duplex's. It is declared again so that a callback may stand where the encoding does. */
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

  /** @internal Starts to connect. Throws if the arguments are wrong. */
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

  /** Turns what has happened to the connection into events. */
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
   * As in `net`, a socket keeps the process alive while it connects or a write is in progress, and if it is referenced,
   * while it reads. No kernel sends for us, so it also stays for unacknowledged data that the peer has room for.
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
    // As in `net`, ticks and promises run before `close`. But `stack.close()` resolves sooner, and must find us closed.
    if (!wasOpen || this.#handles.closed) process.nextTick(close);
    else if (error === null) setImmediate(close);
    else afterPromises(close);
    const release = this[ON_DESTROY];
    this[ON_DESTROY] = null;
    release?.();
  }

  /** Makes a destroyed socket as good as new, but for its options and listeners. */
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
    // The caller's ticks and promises run before `connect`, however fast the peer is.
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
      // A listener may have thrown, or have removed ours.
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
      // In the engine's next batch, this socket's events would again share a turn with those of other sockets.
      this.#update();
    });
  }

  /**
   * As in `net`, a reset fails a write in progress, or else the first read after all data has been read. A reset after
   * the peer's FIN (EPIPE) fails only a write, since reading has already ended in good order.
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

  /** Until the report, a pool would take a client's socket for a live one, and use it when other data makes it act. */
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
