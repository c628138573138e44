import { type AddressInfo, Socket, type SocketConnectOpts } from 'node:net';
import { addAbortSignal, type Duplex, type DuplexOptions } from 'node:stream';
import { checkSignal, checkType } from '../../base/checks.js';
import { afterPromises, inNextTurn } from '../../base/dispatch.js';
import { codedError, type ErrorCode, networkError, outOfRange, socketError } from '../../base/errors.js';
import { ProcessHold } from '../../base/ProcessHold.js';
import { type Connection, State } from '../../stack/tcp/Connection.js';
import type { Engine } from '../../stack/tcp/Engine.js';
import { Time } from '../../stack/tcp/limits.js';
import { ACCEPT, CONNECT, CONNECTION, ON_DESTROY, SECURED_BY, SET_READING, STACK_CLOSED } from '../internals.js';
import { wakeMessage } from '../node-private/drain.js';
import { createStreamHandle, INERT_HANDLE, type StreamHandle } from '../node-private/StreamHandle.js';
import { defineHandle, hasHttpParser, type QueuedWrite, queuedWrites, undestroy } from '../node-private/streams.js';
import { Dialer } from './Dialer.js';
import { describe, sortArguments } from './endpoints.js';
import type { Handles } from './Handles.js';
import { IdleTimer } from './IdleTimer.js';
import {
  checkConnectOptions,
  checkDialOptions,
  type TcpConnectOptions,
  type TcpDialOptions,
  type TcpKeepAliveOptions,
  type TcpSocketOptions,
} from './options.js';
import type { TcpServer } from './TcpServer.js';
import { BULK_BYTES, tuneForBulkReads } from './tuning.js';

type Callback = (error?: Error | null) => void;

/**
 * Node's TLS takes a socket's handle only from a `net.Socket`. The type leaves out the members that `TcpSocket` declares
 * in its own way. It keeps the rest, and so also those that later versions of Node add.
 */
const NetSocket = Socket as unknown as new (
  options: DuplexOptions,
) => Duplex &
  Omit<
    Socket,
    | keyof Duplex
    | ('remoteAddress' | 'remotePort' | 'remoteFamily')
    | ('address' | 'autoSelectFamilyAttemptedAddresses' | 'bufferSize' | 'bytesRead' | 'bytesWritten')
    | ('connect' | 'connecting' | 'destroySoon' | 'pending' | 'readyState' | 'ref' | 'resetAndDestroy')
    | ('setKeepAlive' | 'setNoDelay' | 'setTimeout' | 'timeout' | 'unref')
  >;

function byteLength(writes: QueuedWrite[]): number {
  return writes.reduce((sum, { chunk, encoding }) => sum + Buffer.byteLength(chunk, encoding), 0);
}

function socketClosed(): Error {
  return codedError('ERR_SOCKET_CLOSED', 'Socket is closed');
}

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
  readonly #onread: TcpSocketOptions['onread'];
  readonly #copiesWrites: boolean;
  readonly #tunesProcess: boolean;
  #ballast: object | null = null;
  #connection: Connection | null = null;
  #dialer: Dialer | null = null;
  #native: StreamHandle | null = null;
  /** Whether IPv4 addresses are shown as IPv6, as on a listener for both. */
  #mapped = false;
  #noDelay: boolean;
  #keepAliveDelay = 0;
  #keepAliveInterval = 0;
  #keepAliveProbes = 0;
  #reading = false;
  #ticket = -1;
  #referenced = true;
  readonly #processHold = new ProcessHold();
  /** An event whose listener may be added by a promise that has not run yet, as in `await once(socket, 'data')`. */
  #awaited: 'connect' | 'data' | null = null;
  /** True while events are held back for one turn of the event loop, so that such a promise can run. */
  #resting = false;
  #endIsDue = false;
  #resetOnClose = false;
  #bytesQueued = 0;
  #acknowledgedAtLastEvent = 0;
  #writeDone: Callback | null = null;
  /** A write or an end that came before the connection. */
  #earlyWrites: QueuedWrite[] | null = null;
  #earlyEnd: Callback | null = null;
  #idleTimer: IdleTimer | null = null;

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
    this.#onread = options.onread;
    this.#copiesWrites = !options.immutableWrites;
    this.#tunesProcess = Boolean(options.tuneProcess);
    this.#noDelay = Boolean(options.noDelay);
    this.setKeepAlive(options.keepAlive, options.keepAliveInitialDelay);
  }

  static {
    defineHandle(TcpSocket.prototype, (socket) => (#native in socket ? socket.#handle() : undefined));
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
    const waiting = byteLength(queuedWrites(this)) + byteLength(this.#earlyWrites ?? []);
    return this.#bytesQueued + (this.#native?.bytesWritten ?? 0) + waiting;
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
    if (timeout > 0) {
      const progressAt = () => this.#connection?.progressAt ?? 0;
      this.#idleTimer ??= new IdleTimer(this.#engine, progressAt, () => this.emit('timeout'));
    }
    this.#idleTimer?.start(timeout);
    return this;
  }

  setNoDelay(noDelay = true): this {
    this.#noDelay = Boolean(noDelay);
    // A new HTTP/2 session calls this, and gives no other sign that it has taken the handle.
    this.#native?.lookForSession();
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
    this.#keepAliveInterval = Math.max(interval, 0);
    this.#keepAliveProbes = Math.max(count, 0);
    const delay = initialDelay > 0 ? initialDelay : this.#keepAliveDelay || Time.KeepAliveDelay;
    this.#keepAliveDelay = enable ? delay : 0;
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
    if (this.#onread !== undefined) this[SET_READING](false);
    return super.pause();
  }

  override resume(): this {
    if (this.#onread !== undefined) this[SET_READING](true);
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

  #handle(): object | null {
    if (this.destroyed || (this.#connection === null && !this.connecting)) return null;
    if (this.#native === null && hasHttpParser(this)) return INERT_HANDLE;
    this.#native ??= createStreamHandle(this);
    return this.#native?.stream ?? null;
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
    if (this.#handles.unreportedCloses > 0 && connection.received.length > 0 && !this.#resting) this.#rest();
    this.#update();
  }

  /** Turns what has happened to the connection into events. */
  #update(): void {
    const connection = this.#connection;
    if (connection === null || connection.isOpening) return;
    if (this.connecting && !this.#awaitsListener()) this.#finishConnecting(connection);
    if (this.connecting || this.destroyed) return;
    if (this.#writeDone !== null && connection.failure === null && connection.hasRoom) this.#finishWrite(connection);
    if (connection.bytesAcknowledged > this.#acknowledgedAtLastEvent) {
      this.#acknowledgedAtLastEvent = connection.bytesAcknowledged;
      this.emit('ack');
    }
    this.#native?.finishRequests(connection);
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
        (this.#reading && !this.#endIsDue) || (connection.sendQueue.length > 0 && connection.sendWindow > 0);
      holds = (waits && this.#referenced) || this.connecting || connection.awaitsRoom;
    }
    this.#processHold.set(holds);
  }

  /** @internal */
  [SET_READING](reading: boolean): void {
    if (this.#reading === reading) return;
    this.#reading = reading;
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

  /** @internal The connection refers to the caller's buffers, and copies only what is left of them at the callback. */
  override _writev(writes: QueuedWrite[], callback: Callback): void {
    const connection = this.#connection;
    if (connection === null && !this.connecting) {
      callback(socketClosed());
      return;
    }
    this.#writeDone = callback;
    if (connection === null || this.connecting) {
      this.#earlyWrites = writes;
      // As in `net`, the `connect` listeners that came before the write also run before it.
      this.once('connect', this.#writeEarly);
      return;
    }
    if (connection.state === State.Closed) {
      this.#engine.schedule(connection);
      return;
    }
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

  /** @internal */
  override _final(callback: Callback): void {
    if (this.pending) {
      this.#earlyEnd = callback;
      return;
    }
    this.#connection?.shutdown();
    callback();
  }

  /** @internal */
  override _destroy(error: Error | null, callback: Callback): void {
    const early =
      this.connecting &&
      codedError('ERR_SOCKET_CLOSED_BEFORE_CONNECTION', 'Socket closed before the connection was established');
    if (this.#writeDone !== null)
      process.nextTick(this.#writeDone, error ?? (early || socketError('ECANCELED', 'write')));
    const wasOpen = this.connecting || this.#connection !== null;
    const native = this.#native;
    this.connecting = false;
    this.#writeDone = null;
    this.#earlyWrites = null;
    this.#earlyEnd = null;
    this.#ballast = null;
    this.#idleTimer?.stop();
    this.#dialer?.cancel();
    this.#holdProcess();
    this.#handles.delete(this, this.#ticket);
    if (this.#resetOnClose) this.#connection?.reset();
    this.#connection?.close();
    callback(error);
    const close = () => {
      native?.cancelRequests();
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
    this.bytesRead = 0;
    this.#bytesQueued = 0;
    this.#acknowledgedAtLastEvent = 0;
    this.#connection = null;
    this.#native = null;
    this[SECURED_BY] = null;
    this.#mapped = false;
    this.#reading = false;
    this.#endIsDue = false;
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
    this.#resting = true;
    setImmediate(this.#wake);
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
    const end = this.#earlyEnd;
    this.connecting = false;
    this.#awaited = null;
    this.#dialer?.cancel();
    this.#dialer = null;
    this.#earlyEnd = null;
    if (end !== null) this._final(end);
    try {
      this.emit('connect');
    } finally {
      // A listener may have thrown, or have removed ours.
      this.#writeEarly();
    }
    this.emit('ready');
    if (!this.isPaused()) this.read(0);
  }

  readonly #writeEarly = (): void => {
    const writes = this.#earlyWrites;
    this.#earlyWrites = null;
    if (writes !== null && this.#writeDone !== null) this._writev(writes, this.#writeDone);
  };

  #finishWrite(connection: Connection): void {
    const callback = this.#writeDone;
    connection.sendQueue.returnBorrowed();
    connection.awaitsRoom = false;
    this.#writeDone = null;
    callback?.();
    wakeMessage(this);
  }

  #deliver(connection: Connection): void {
    const { received } = connection;
    while (this.#reading && received.length > 0 && !this.#awaitsListener()) {
      this.#idleTimer?.touch();
      if (this.#native?.isTaken()) {
        const chunk = received.take();
        this.bytesRead += chunk.length;
        this.#native.deliver(connection, chunk);
        continue;
      }
      // Cleared before the call, so that a `resume` from inside the reader sets it again and is not lost.
      this.#reading = false;
      let wantsMore = true;
      try {
        wantsMore = this.#deliverChunk(connection);
      } finally {
        this.#reading ||= wantsMore;
      }
    }
    if (!connection.finReceived || received.length > 0 || !this.#reading || this.#endIsDue) return;
    // A listener may have destroyed the socket, and even have connected it again.
    if (this[CONNECTION] !== connection) return;
    this.#endIsDue = true;
    this.#reportClose(connection, () => {
      if (this.#native?.isTaken()) {
        this.#native.deliverEnd();
      } else {
        this.push(null);
        this.read(0);
      }
    });
  }

  /**
   * In `net`, promises run between any two events, so code that awaits one event and then the next misses none. Within
   * a batch of packets no promise runs. So `connect` and `data` wait a turn if their listener is missing, and this
   * returns true meanwhile. `end` and errors always wait a turn.
   */
  #awaitsListener(): boolean {
    if (this.#resting || this.#awaited === null) return this.#resting;
    const ownListeners = this.#earlyWrites === null ? 0 : 1;
    if (this.listenerCount(this.#awaited) > ownListeners) return false;
    this.#awaited = null;
    this.#rest();
    return true;
  }

  #rest(): void {
    this.#resting = true;
    inNextTurn(this.#wake);
  }

  /** Emits at once: in the engine's next batch, this socket's events would share a turn with those of others again. */
  readonly #wake = (): void => {
    this.#resting = false;
    if (this.#connection === null || this.destroyed) return;
    this.#engine.schedule(this.#connection);
    this.#update();
  };

  /** Returns whether the reader wants more. */
  #deliverChunk({ received }: Connection): boolean {
    if (this.#onread === undefined) {
      if (this.#tunesProcess && this.bytesRead >= BULK_BYTES) this.#ballast ??= tuneForBulkReads();
      // The parser gives out slices of a chunk anyway.
      const chunk = received.take(hasHttpParser(this));
      this.bytesRead += chunk.length;
      return this.push(chunk);
    }
    const { buffer, callback } = this.#onread;
    const target = typeof buffer === 'function' ? buffer() : buffer;
    if (!(target?.length > 0)) {
      this.destroy(socketError('ENOBUFS', 'read'));
      return false;
    }
    const length = received.read(target);
    this.bytesRead += length;
    if (callback.call(this, length, target) === false) this.pause();
    return !this.isPaused();
  }

  /**
   * As in `net`, a reset fails a write in progress, or else the first read after all data has been read. A reset after
   * the peer's FIN (EPIPE) fails only a write, since reading has already ended in good order.
   */
  #fail(connection: Connection, failure: ErrorCode | Error): void {
    const writing = this.#writeDone !== null;
    const hasReadAll = this.#reading && connection.received.length === 0;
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
    connection.noDelay = this.#noDelay;
    connection.keepAliveDelay = this.#keepAliveDelay;
    connection.keepAliveInterval = this.#keepAliveInterval;
    connection.keepAliveProbes = this.#keepAliveProbes;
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
