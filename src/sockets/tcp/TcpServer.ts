import { EventEmitter } from 'node:events';
import type { AddressInfo, ListenOptions } from 'node:net';
import { checkSignal, parsePort, wholeNumber } from '../../base/checks.js';
import { codedError, type ErrorCode, invalidValue, networkError, socketError, wrongType } from '../../base/errors.js';
import { warnOfUnknownOptions } from '../../base/options.js';
import { ProcessHold } from '../../base/ProcessHold.js';
import { chooseEphemeralPort } from '../../stack/ports.js';
import { type Connection, State } from '../../stack/tcp/Connection.js';
import type { Engine } from '../../stack/tcp/Engine.js';
import { type Binding, Listener } from '../../stack/tcp/Listener.js';
import { EventTurns } from '../EventTurns.js';
import { ACCEPT, ACCEPTANCE, ON_DESTROY, STACK_CLOSED } from '../internals.js';
import { describe, parseHost, resolveName, sortArguments } from './endpoints.js';
import type { Handles } from './Handles.js';
import {
  checkNotListening,
  checkServerOptions,
  LISTEN_OPTIONS,
  type TcpListenOptions,
  type TcpServerOptions,
} from './options.js';
import { TcpRequest } from './TcpRequest.js';
import { TcpSocket } from './TcpSocket.js';

const DEFAULT_BACKLOG = 511;

/**
 * A TCP server with the methods, properties and events of `net.Server`. Create one with `stack.createServer`.
 *
 * While the server has a listener for its `syn` event, it does not answer SYNs itself, but passes a `TcpRequest` for
 * each SYN to that listener. It then sends no SYN cookies, and drops SYNs that exceed its backlog.
 */
export class TcpServer extends EventEmitter {
  #maxConnections: number | undefined;
  readonly #engine: Engine;
  readonly #handles: Handles;
  readonly #options: TcpServerOptions;
  readonly #turns = new EventTurns(this);
  /** The requests of the `syn` event whose handshake has not completed. */
  readonly #requests = new WeakMap<Connection, TcpRequest>();
  #listener: Listener | null = null;
  #connections = 0;
  #ticket = -1;
  #referenced = true;
  readonly #processHold = new ProcessHold();
  /** Counts calls of `listen` and `close`, so that a lookup that finishes after a later call is ignored. */
  #generation = 0;
  #forgetSignal: (() => void) | null = null;

  /** @internal */
  constructor(engine: Engine, handles: Handles, options: TcpServerOptions) {
    super();
    checkServerOptions(options);
    this.#engine = engine;
    this.#handles = handles;
    this.#options = { ...options };
  }

  /**
   * The maximum number of open connections. Further connections are closed at once, and reported by a `drop` event. As
   * in `net`, the property is declared as a number, but is undefined until it is set.
   */
  get maxConnections(): number {
    return this.#maxConnections as number;
  }

  set maxConnections(limit: number | undefined) {
    this.#maxConnections = limit;
  }

  /** The number of open connections. */
  get connections(): number {
    return this.#connections;
  }

  /** Whether the server is listening for connections. */
  get listening(): boolean {
    return this.#listener !== null;
  }

  /**
   * Starts listening, like `listen` of `net.Server`, and then emits `listening`. It emits `error` with `EADDRINUSE` if
   * the port is taken, or with `EADDRNOTAVAIL` if the stack does not have the address. It throws
   * `ERR_SERVER_ALREADY_LISTEN` if the server is already listening.
   */
  listen(options: TcpListenOptions, listener?: () => void): this;
  listen(port?: number | string, host?: string, backlog?: number, listener?: () => void): this;
  listen(port?: number | string, hostOrBacklog?: string | number, listener?: () => void): this;
  listen(port: number | string, listener: () => void): this;
  listen(listener: () => void): this;
  /** This overload accepts the type of Node's options, but the server can listen only on a port. */
  listen(options?: ListenOptions | number | string, listener?: () => void): this;
  listen(...args: unknown[]): this {
    checkNotListening(this);
    const [options, listener] = sortArguments<TcpListenOptions>(args);
    warnOfUnknownOptions('listen()', options, LISTEN_OPTIONS);
    const port = parsePort(options.port ?? 0, 0);
    const backlog = wholeNumber('backlog', options.backlog || DEFAULT_BACKLOG, 1, 0x7fffffff);
    const host = options.host || '::';
    if (typeof host !== 'string') throw wrongType('options.host', 'of type string', host);
    checkSignal(options.signal ?? undefined);
    if (options.anyPort && port !== 0) throw invalidValue('Give either a port or anyPort, not both');
    if (listener !== undefined) this.once('listening', listener);
    const generation = ++this.#generation;
    const settle = (error: Error | null) => {
      if (generation !== this.#generation) return;
      if (error === null) this.emit('listening');
      else this.emit('error', error);
    };
    if (parseHost(this.#engine.ip, host) !== null) {
      process.nextTick(settle, this.#bind(host, port, backlog, options));
    } else {
      resolveName(host, {}, this.#handles.lookup, (error, addresses) => {
        if (generation === this.#generation) settle(error ?? this.#bind(addresses[0].address, port, backlog, options));
      });
    }
    if (options.signal) this.#closeOn(options.signal);
    return this;
  }

  /** Returns the address and port that the server listens on, or null. With `anyPort`, the port is 0. */
  address(): AddressInfo | null {
    const binding = this.#listener?.binding;
    return binding === undefined ? null : describe(this.#engine.ip, binding, binding.port);
  }

  /**
   * Stops listening. The server emits `close`, and calls `callback`, once its last connection has closed. If it was not
   * listening, `callback` gets `ERR_SERVER_NOT_RUNNING`.
   */
  close(callback?: (error?: Error) => void): this {
    const error = this.listening ? undefined : codedError('ERR_SERVER_NOT_RUNNING', 'Server is not running.');
    if (typeof callback === 'function') this.once('close', () => callback.apply(this, error ? [error] : []));
    this.#generation++;
    this.#forgetSignal?.();
    this.#listener?.close();
    this.#listener = null;
    this.#holdProcess();
    this.#handles.delete(this, this.#ticket);
    this.#emitCloseIfDrained();
    return this;
  }

  /** Passes the number of open connections to `callback` on the next tick. */
  getConnections(callback: (error: Error | null, count: number) => void): this {
    process.nextTick(callback, null, this.#connections);
    return this;
  }

  /** Makes the server keep the process alive while it listens, which is the default. */
  ref(): this {
    return this.#reference(true);
  }

  /** Lets the process exit while the server listens. */
  unref(): this {
    return this.#reference(false);
  }

  /** Closes a listening server and waits for its connections to close, for `await using`. */
  async [Symbol.asyncDispose](): Promise<void> {
    if (this.listening) await new Promise((resolve) => this.close(resolve));
  }

  /** @internal With `EventEmitter.captureRejections`, a rejected `connection` listener destroys only its socket. */
  override [EventEmitter.captureRejectionSymbol](error: Error, event: unknown, ...values: unknown[]): void {
    if (event === 'connection' && values[0] instanceof TcpSocket) values[0].destroy(error);
    else this.emit('error', error);
  }

  /** @internal */
  [STACK_CLOSED](): void {
    this.close();
  }

  #reference(referenced: boolean): this {
    this.#referenced = referenced;
    this.#holdProcess();
    return this;
  }

  #holdProcess(): void {
    this.#processHold.set(this.#referenced && this.listening);
  }

  #closeOn(signal: AbortSignal): void {
    const close = () => this.close();
    if (signal.aborted) close();
    else signal.addEventListener('abort', close);
    this.#forgetSignal = () => signal.removeEventListener('abort', close);
  }

  #bind(host: string, port: number, backlog: number, options: TcpListenOptions): Error | null {
    const engine = this.#engine;
    const failure = (code: ErrorCode) => socketError(code, 'listen', host, port);
    const local = parseHost(engine.ip, host);
    const foreign = Boolean(options.anyAddress);
    if (this.#handles.closed) return networkError('ENETDOWN', 'The stack is closed');
    if (local === null || local.interfaceIndex < 0) return failure('ENODEV');
    if (!foreign && !local.address.isUnspecified && !engine.ip.isLocal(local.address)) return failure('EADDRNOTAVAIL');
    const picks = port === 0 && !options.anyPort;
    const chosen = picks ? chooseEphemeralPort((candidate) => !engine.listeners.usesPort(candidate)) : port;
    const binding: Binding = { ...local, ipv6Only: Boolean(options.ipv6Only), port: chosen, foreign };
    if ((picks && chosen === 0) || engine.listeners.conflicts(binding)) return failure('EADDRINUSE');
    const mapped = local.address.family === 6 && !foreign;
    this.#listener = new Listener(engine, binding, backlog, {
      holdsSyns: () => this.listenerCount('syn') > 0,
      hold: (connection) => {
        connection.owner = { update: () => this.#follow(connection, mapped) };
      },
      accept: (connection) => this.#accept(connection, mapped),
    });
    this.#ticket = this.#handles.add(this);
    this.#holdProcess();
    return null;
  }

  /** Emits `syn` for a newly held SYN, or the request's `abort` if its connection closes before it is accepted. */
  #follow(connection: Connection, mapped: boolean): void {
    const known = this.#requests.get(connection);
    if (connection.state === State.Closed) {
      connection.owner = null;
      connection.received.clear();
      known?.emit('abort');
    } else if (known === undefined) {
      const request = new TcpRequest(connection, mapped);
      this.#requests.set(connection, request);
      if (!this.emit('syn', request)) request.refuse();
    }
  }

  #accept(connection: Connection, mapped: boolean): void {
    const request = this.#requests.get(connection);
    const acceptance = request?.[ACCEPTANCE];
    const options = acceptance ? Object.assign({}, this.#options, acceptance.options) : this.#options;
    const socket = new TcpSocket(this.#engine, this.#handles, options);
    this.#requests.delete(connection);
    socket[ACCEPT](connection, mapped);
    if (this.#connections >= (this.#maxConnections ?? Number.POSITIVE_INFINITY)) {
      const { localAddress, localPort, localFamily, remoteAddress, remotePort, remoteFamily } = socket.destroy();
      this.#engine.ip.drop(null, 'tcpMaxConnections');
      this.emit('drop', { localAddress, localPort, localFamily, remoteAddress, remotePort, remoteFamily });
      request?.emit('abort');
      return;
    }
    this.#connections++;
    socket.server = this;
    socket[ON_DESTROY] = this.#release;
    if (this.#options.pauseOnConnect) socket.pause();
    else socket.read(0);
    if (acceptance?.listener !== undefined) acceptance.listener(socket);
    else if (this.#turns.mustWait('connection')) this.#turns.later(this.#announce, socket);
    else this.#announce(socket);
  }

  readonly #announce = (socket: TcpSocket): void => {
    if (!socket.destroyed) this.emit('connection', socket);
  };

  readonly #release = (): void => {
    this.#connections--;
    this.#emitCloseIfDrained();
  };

  #emitCloseIfDrained(): void {
    if (!this.listening && this.#connections === 0) process.nextTick(() => this.emit('close'));
  }
}
