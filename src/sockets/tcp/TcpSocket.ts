import type { AddressInfo } from 'node:net';
import { addAbortSignal, Duplex } from 'node:stream';
import type { Timer } from '../../base/clock.js';
import { codedError, type ErrorCode, networkError, outOfRange, socketError } from '../../base/errors.js';
import { type Connection, State } from '../../stack/tcp/Connection.js';
import type { Engine } from '../../stack/tcp/Engine.js';
import { Time } from '../../stack/tcp/limits.js';
import { ACCEPT, CONNECT, ON_DESTROY, STACK_CLOSED } from '../internals.js';
import { Dialer } from './Dialer.js';
import { describe, sortArguments } from './endpoints.js';
import type { Handles } from './Handles.js';
import { checkConnectOptions, type TcpConnectOptions, type TcpSocketOptions } from './options.js';
import type { TcpServer } from './TcpServer.js';
import { BULK_BYTES, tuneForBulkReads } from './tuning.js';

type Callback = (error?: Error | null) => void;

interface Write {
  chunk: Buffer | string;
  encoding: BufferEncoding;
}

/** A TCP connection with the methods, properties and events of `net.Socket`. `stack.connect` and servers make them. */
export class TcpSocket extends Duplex {
  connecting = false;
  bytesRead = 0;
  /** What `setTimeout` was last given. */
  timeout: number | undefined;
  /** The server that accepted it. */
  server: TcpServer | null = null;
  /** @internal Set by that server, which counts its connections. */
  [ON_DESTROY]: (() => void) | null = null;
  readonly #engine: Engine;
  readonly #handles: Handles;
  readonly #onread: TcpSocketOptions['onread'];
  readonly #copiesWrites: boolean;
  readonly #tunesProcess: boolean;
  #ballast: object | null = null;
  #connection: Connection | null = null;
  #dialer: Dialer | null = null;
  /** Whether IPv4 addresses are shown as IPv6, as on a listener for both. */
  #mapped = false;
  #noDelay: boolean;
  #keepAliveDelay = 0;
  #reading = true;
  /** An event whose listener may be added by a promise that has not run yet, as in `await once(socket, 'data')`. */
  #awaited: 'connect' | 'data' | null = null;
  /** True while events are held back for one turn of the event loop, so that such a promise can run. */
  #resting = false;
  #endIsDue = false;
  #peerEnded = false;
  #resetOnClose = false;
  #bytesQueued = 0;
  /** The length of the write in progress, which is in both `#bytesQueued` and `writableLength`. */
  #bytesInProgress = 0;
  #writeDone: Callback | null = null;
  /** A write or an end that came before the connection. */
  #deferred: (() => void) | null = null;
  #idleTimer: Timer | null = null;
  #activeAt = 0;

  /** @internal */
  constructor(engine: Engine, handles: Handles, options: TcpSocketOptions) {
    const { allowHalfOpen = false, highWaterMark, readableHighWaterMark, writableHighWaterMark } = options;
    const marks = { highWaterMark, readableHighWaterMark, writableHighWaterMark };
    super({ ...marks, allowHalfOpen, emitClose: false, decodeStrings: false });
    this.#engine = engine;
    this.#handles = handles;
    this.#onread = options.onread;
    this.#copiesWrites = !options.immutableWrites;
    this.#tunesProcess = Boolean(options.tuneProcess);
    this.#noDelay = Boolean(options.noDelay);
    this.setKeepAlive(options.keepAlive, options.keepAliveInitialDelay);
    handles.add(this, true);
  }

  get pending(): boolean {
    return this.connecting || this.destroyed;
  }

  get readyState(): 'opening' | 'open' | 'readOnly' | 'writeOnly' | 'closed' {
    if (this.connecting) return 'opening';
    if (this.readable) return this.writable ? 'open' : 'readOnly';
    return this.writable ? 'writeOnly' : 'closed';
  }

  /** All that was written, also what has not left yet. */
  get bytesWritten(): number {
    return this.#bytesQueued + (this.destroyed ? 0 : this.writableLength - this.#bytesInProgress);
  }

  get bufferSize(): number {
    return this.writableLength;
  }

  get localAddress(): string | undefined {
    return this.#endpoint('local')?.address;
  }

  get localPort(): number | undefined {
    return this.#connection?.localPort;
  }

  get localFamily(): string | undefined {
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

  /** Emits `timeout` after this many milliseconds without progress, and does not close the socket. 0 turns it off. */
  setTimeout(timeout: number, callback?: () => void): this {
    if (typeof timeout !== 'number' || !(timeout >= 0) || timeout === Number.POSITIVE_INFINITY) {
      throw outOfRange(`timeout must be a finite number of 0 or more, not ${timeout}`);
    }
    if (this.destroyed) return this;
    this.timeout = timeout;
    if (callback !== undefined && timeout === 0) this.off('timeout', callback);
    else if (callback !== undefined) this.once('timeout', callback);
    this.#idleTimer?.cancel();
    this.#touch();
    return this;
  }

  setNoDelay(noDelay = true): this {
    this.#noDelay = Boolean(noDelay);
    return this.#configure();
  }

  /** Probes after `initialDelay` milliseconds of silence, then each second, ten times. 0 keeps the earlier delay. */
  setKeepAlive(enable = false, initialDelay = 0): this {
    const delay = initialDelay > 0 ? initialDelay : this.#keepAliveDelay || Time.KeepAliveDelay;
    this.#keepAliveDelay = enable ? delay : 0;
    return this.#configure();
  }

  /** Closes the connection with a reset. */
  resetAndDestroy(): this {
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
    this.#handles.reference(this, true);
    return this;
  }

  unref(): this {
    this.#handles.reference(this, false);
    return this;
  }

  override pause(): this {
    if (this.#onread !== undefined) this.#reading = false;
    return super.pause();
  }

  override resume(): this {
    if (this.#onread !== undefined) this._read();
    return super.resume();
  }

  override write(chunk: unknown, encoding?: BufferEncoding | Callback, callback?: Callback): boolean {
    if (!this.#peerEnded || this.allowHalfOpen || !this.writableEnded) {
      return super.write(chunk, encoding as BufferEncoding, callback);
    }
    const error = networkError('EPIPE', 'This socket has been ended by the other party');
    const done = typeof encoding === 'function' ? encoding : callback;
    if (done !== undefined) process.nextTick(done, error);
    this.destroy(error);
    return false;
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
    if (listener !== undefined) socket.once('connect', listener);
    try {
      if (options.timeout) socket.setTimeout(options.timeout);
      if (options.signal) addAbortSignal(options.signal, socket);
      socket.#connect(dialer);
    } catch (error) {
      socket.destroy();
      throw error;
    }
    return socket;
  }

  /** @internal Takes over a connection that a server has accepted. */
  [ACCEPT](connection: Connection, mapped: boolean): void {
    this.#mapped = mapped;
    this.#attach(connection);
  }

  #attach(connection: Connection): void {
    this.#connection = connection;
    connection.owner = { update: () => this.#update() };
    this.#configure();
  }

  /** @internal An open socket closes without an error, unless the stack closes because its interface has failed. */
  [STACK_CLOSED](): void {
    const failure = this.#connection?.failure;
    if (failure instanceof Error) this.destroy(failure);
    else this.destroy(this.connecting ? networkError('ECANCELED', 'The stack was closed') : undefined);
  }

  /** Turns what has happened to the connection into events. */
  #update(): void {
    const connection = this.#connection;
    if (connection === null || connection.isOpening) return;
    if (this.connecting && !this.#awaitsListener(connection)) this.#finishConnecting(connection);
    if (this.connecting || this.destroyed) return;
    if (this.#writeDone !== null && connection.failure === null && connection.hasRoom) this.#finishWrite(connection);
    this.#deliver(connection);
    if (connection.failure !== null) this.#fail(connection, connection.failure);
    else if (this.timeout && !this.#idleTimer?.armed && connection.progressAt > this.#activeAt) this.#touch();
  }

  /** @internal */
  override _read(): void {
    if (this.#reading) return;
    this.#reading = true;
    if (this.#connection !== null) this.#engine.schedule(this.#connection);
  }

  /** @internal */
  override _write(chunk: Buffer | string, encoding: BufferEncoding, callback: Callback): void {
    this._writev([{ chunk, encoding }], callback);
  }

  /** @internal The connection refers to the caller's buffers, and copies only what is left of them at the callback. */
  override _writev(writes: Write[], callback: Callback): void {
    const connection = this.#connection;
    this.#writeDone = callback;
    if (this.connecting || connection === null) {
      this.#deferred = () => this._writev(writes, callback);
      return;
    }
    if (connection.state === State.Closed) {
      this.#engine.schedule(connection);
      return;
    }
    for (const { chunk, encoding } of writes) {
      const bytes = typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk;
      connection.write(bytes, bytes === chunk && this.#copiesWrites);
      this.#bytesQueued += bytes.length;
      this.#bytesInProgress += chunk.length;
    }
    connection.awaitsRoom = true;
    if (connection.hasRoom) this.#finishWrite(connection);
  }

  /** @internal */
  override _final(callback: Callback): void {
    if (this.connecting) {
      this.#deferred = () => this._final(callback);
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
    this.connecting = false;
    this.#writeDone = null;
    this.#deferred = null;
    this.#ballast = null;
    this.#idleTimer?.cancel();
    this.#handles.delete(this);
    if (this.#resetOnClose) this.#connection?.reset();
    this.#connection?.close();
    callback(error);
    process.nextTick(() => this.emit('close', error !== null));
    this[ON_DESTROY]?.();
  }

  #connect(dialer: Dialer): void {
    if (this.destroyed) return;
    this.connecting = true;
    this.#dialer = dialer;
    this.#awaited = 'connect';
    dialer.resolve((error, found) => {
      if (found !== undefined && !this.destroyed) this.emit('lookup', error, found.address, found.family, dialer.host);
      if (error !== null) this.destroy(error);
      else if (!this.destroyed) this.#dial(dialer);
    });
  }

  #dial(dialer: Dialer): void {
    const result = dialer.dial();
    if (result instanceof Error) process.nextTick(() => this.destroy(result));
    else this.#attach(result);
  }

  #finishConnecting(connection: Connection): void {
    const dialer = this.#dialer;
    const { failure } = connection;
    if (dialer !== null && failure !== null && !connection.wasEstablished) {
      connection.owner = null;
      if (dialer.hasMore) this.#dial(dialer);
      else this.#destroyInTurn(typeof failure === 'string' ? dialer.error(failure) : failure);
      return;
    }
    const deferred = this.#deferred;
    this.connecting = false;
    this.#awaited = null;
    this.#dialer = null;
    this.#deferred = null;
    deferred?.();
    this.emit('connect');
    this.emit('ready');
  }

  #finishWrite(connection: Connection): void {
    const callback = this.#writeDone;
    connection.sendQueue.returnBorrowed();
    connection.awaitsRoom = false;
    this.#writeDone = null;
    this.#bytesInProgress = 0;
    callback?.();
  }

  #deliver(connection: Connection): void {
    const { received } = connection;
    while (this.#reading && received.length > 0 && !this.#awaitsListener(connection)) {
      if (this.timeout) this.#touch();
      // Cleared before the call, so that a `resume` from inside the reader sets it again and is not lost.
      this.#reading = false;
      let wantsMore = true;
      try {
        wantsMore = this.#deliverChunk(connection);
      } finally {
        this.#reading ||= wantsMore;
      }
    }
    if (!connection.finReceived || received.length > 0 || this.#endIsDue) return;
    this.#endIsDue = true;
    setImmediate(() => {
      if (this.destroyed) return;
      this.#peerEnded = true;
      this.push(null);
      this.read(0);
    });
  }

  /**
   * In `net`, promises run between any two events, so code that awaits one event and then the next misses none. Within
   * a batch of packets no promise runs. So `connect` and `data` wait a turn if their listener is missing, and this
   * returns true meanwhile. `end` and errors always wait a turn.
   */
  #awaitsListener(connection: Connection): boolean {
    if (this.#awaited === null || this.listenerCount(this.#awaited) > 0) return this.#resting;
    this.#awaited = null;
    this.#resting = true;
    setImmediate(() => {
      this.#resting = false;
      this.#engine.schedule(connection);
    });
    return true;
  }

  #destroyInTurn(error: Error): void {
    setImmediate(() => this.destroy(error));
  }

  /** Returns whether the reader wants more. */
  #deliverChunk({ received }: Connection): boolean {
    if (this.#onread === undefined) {
      if (this.#tunesProcess && this.bytesRead >= BULK_BYTES) this.#ballast ??= tuneForBulkReads();
      const chunk = received.take();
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
    this.#destroyInTurn(typeof failure === 'string' ? socketError(failure, writing ? 'write' : 'read') : failure);
  }

  #configure(): this {
    const connection = this.#connection;
    if (connection === null || this.destroyed) return this;
    connection.noDelay = this.#noDelay;
    connection.keepAliveDelay = this.#keepAliveDelay;
    connection.ending = this.writableEnded;
    this.#engine.schedule(connection);
    return this;
  }

  #touch(): void {
    if (!this.timeout || this.destroyed) return;
    const { clock } = this.#engine.ip;
    this.#activeAt = clock.now();
    this.#idleTimer ??= clock.createTimer(() => this.#checkIdle(), { background: true });
    if (!this.#idleTimer.armed) this.#idleTimer.arm(this.timeout);
  }

  #checkIdle(): void {
    this.#activeAt = Math.max(this.#activeAt, this.#connection?.progressAt ?? 0);
    const left = this.#activeAt + (this.timeout ?? 0) - this.#engine.ip.clock.now();
    if (left > 0) this.#idleTimer?.arm(left);
    else this.emit('timeout');
  }

  #endpoint(side: 'local' | 'remote'): AddressInfo | undefined {
    const connection = this.#connection;
    if (connection === null || (side === 'remote' && this.connecting)) return undefined;
    const { path } = connection;
    const port = side === 'local' ? connection.localPort : connection.remotePort;
    return describe(this.#engine.ip, { address: path[side], interfaceIndex: path.interfaceIndex }, port, this.#mapped);
  }
}
