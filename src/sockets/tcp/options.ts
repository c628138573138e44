import type { LookupFunction } from 'node:net';
import { checkSignal, checkType } from '../../base/checks.js';
import { codedError, invalidValue, wrongType } from '../../base/errors.js';
import { type OptionNames, rejectUnknownOptions, warnOfUnknownOptions } from '../../base/options.js';
import { isFromHttpClient } from '../node-private/agents.js';
import type { TcpSocket } from './TcpSocket.js';

/**
 * The options of a TCP socket. A server applies them to each socket that it accepts. All except `immutableWrites` and
 * `tuneProcess` have the same meaning as in `net`.
 */
export interface TcpSocketOptions {
  /**
   * Whether the socket stays writable after the peer has ended its side. Otherwise the socket ends its own side too.
   * @defaultValue false
   */
  allowHalfOpen?: boolean;
  /**
   * Whether to disable Nagle's algorithm, so that short writes are sent at once.
   * @defaultValue false
   */
  noDelay?: boolean;
  /**
   * Whether to send keep-alive probes on an idle connection.
   * @defaultValue false
   */
  keepAlive?: boolean;
  /**
   * The milliseconds of silence before the first keep-alive probe.
   * @defaultValue 7200000 (2 hours)
   */
  keepAliveInitialDelay?: number;
  /**
   * The number of bytes that the stream buffers in each direction before it applies back-pressure.
   * @defaultValue Node's default for streams.
   */
  highWaterMark?: number;
  /**
   * The high-water mark in bytes for reading only. It is ignored if `highWaterMark` is given.
   * @defaultValue Node's default for streams.
   */
  readableHighWaterMark?: number;
  /**
   * The high-water mark in bytes for writing only. It is ignored if `highWaterMark` is given.
   * @defaultValue Node's default for streams.
   */
  writableHighWaterMark?: number;
  /**
   * Reads into your own buffer instead of emitting `data` events, which avoids allocating a Buffer for each chunk. In
   * the callback, `this` is the socket. Returning false from the callback pauses the socket.
   * @defaultValue The socket emits `data` events.
   */
  onread?: {
    buffer: Uint8Array | (() => Uint8Array);
    callback(this: TcpSocket, length: number, buffer: Uint8Array): unknown;
  };
  /**
   * Promises that you will not change a written buffer until `socket.bytesAcknowledged` has passed its end. The socket
   * then retransmits from your buffer. Otherwise it copies the bytes that are still unacknowledged when the write's
   * callback runs.
   * @defaultValue false
   */
  immutableWrites?: boolean;
  /**
   * Tunes the whole process's allocator and heap, which makes a long stream of `data` events several times as fast.
   * Such a stream is otherwise limited by allocation and garbage collection, as it is on Node's own sockets.
   *
   * Once the socket has read 4 MiB, tapkit makes glibc keep up to 62 MiB of freed memory for the life of the process.
   * It also holds 16 MiB of ballast in the JavaScript heap until the socket closes, unless the heap has less than 256
   * MiB available. Without this option, tapkit leaves the heap and the allocator alone.
   * @defaultValue false
   */
  tuneProcess?: boolean;
}

/** The options of `stack.connect`, which follow those of `net.connect`. An unknown option causes a warning. */
export interface TcpConnectOptions extends TcpSocketOptions {
  /** The port to connect to. */
  port: number | string;
  /**
   * The host name or IP address to connect to. A link-local address may name its interface, as in `fe80::1%tap0`.
   * `localhost` is the stack's own loopback.
   * @defaultValue `'localhost'`
   */
  host?: string | null;
  /**
   * The address to connect from. Connecting fails with `EADDRNOTAVAIL` if the stack does not have it, unless
   * `anyAddress` is set.
   * @defaultValue The stack chooses an address that suits the destination.
   */
  localAddress?: string;
  /**
   * The port to connect from. Connecting fails with `EADDRINUSE` if a server listens on it, or if it already has a
   * connection to the same peer.
   * @defaultValue A free port from 32768 to 60999.
   */
  localPort?: number;
  /**
   * Whether `localAddress` may be an address that the stack does not own. The peer must route its replies through the
   * stack.
   * @defaultValue false
   */
  anyAddress?: boolean;
  /**
   * The address family to resolve a host name to: 4, 6, or 0 for both.
   * @defaultValue 0
   */
  family?: number | string;
  /**
   * The bit flags that are passed to the lookup function, as for `dns.lookup`.
   * @defaultValue 0
   */
  hints?: number;
  /**
   * The function that resolves host names, with the signature of `dns.lookup`.
   * @defaultValue The stack's name servers, or `dns.lookup` if the stack is not configured to have any.
   */
  lookup?: LookupFunction;
  /**
   * Controls how a host name's addresses are tried. They are always tried one at a time, in the resolver's order. With
   * true, each address except the last is abandoned after `autoSelectFamilyAttemptTimeout`. With false, only the first
   * address is tried.
   *
   * If several addresses all fail, the error is an `AggregateError` with the code and address of the last failure.
   * @defaultValue Every address is tried, each until TCP itself times out.
   */
  autoSelectFamily?: boolean;
  /**
   * The milliseconds allowed for each address except the last. Values below 10 are raised to 10.
   * @defaultValue With `autoSelectFamily: true`, the default of `net`, which is 250 on Node 20. Otherwise no limit.
   */
  autoSelectFamilyAttemptTimeout?: number;
  /**
   * The idle timeout in milliseconds, which is passed to `socket.setTimeout`.
   * @defaultValue No timeout.
   */
  timeout?: number;
  /**
   * A signal that destroys the socket when it is aborted.
   * @defaultValue None.
   */
  signal?: AbortSignal;
}

/** The options of `socket.connect`. They exclude the options that are fixed when a socket is created. */
export type TcpDialOptions = Omit<TcpConnectOptions, keyof TcpSocketOptions> &
  Pick<TcpSocketOptions, 'noDelay' | 'keepAlive' | 'keepAliveInitialDelay'>;

/** The options of `stack.createServer`. An unknown option causes a warning. */
export interface TcpServerOptions extends TcpSocketOptions {
  /**
   * Whether accepted sockets start paused.
   * @defaultValue false
   */
  pauseOnConnect?: boolean;
}

/** The arguments of `setKeepAlive`, as an object. */
export interface TcpKeepAliveOptions {
  /**
   * Whether to send keep-alive probes.
   * @defaultValue false
   */
  enable?: boolean | undefined;
  /**
   * The milliseconds of silence before the first probe.
   * @defaultValue The current delay, or 2 hours if keep-alive was off.
   */
  initialDelay?: number | undefined;
  /**
   * The milliseconds between probes.
   * @defaultValue 1000
   */
  interval?: number | undefined;
  /**
   * The number of unanswered probes after which the socket fails with `ETIMEDOUT`.
   * @defaultValue 10
   */
  count?: number | undefined;
}

/** The options of `TcpServer.listen`. An unknown option causes a warning. */
export interface TcpListenOptions {
  /**
   * The port to listen on, or 0 for any free port.
   * @defaultValue 0
   */
  port?: number | string;
  /**
   * The address or host name to listen on. `::` accepts both families, and shows IPv4 addresses in the form
   * `::ffff:10.77.0.1`.
   * @defaultValue `'::'`
   */
  host?: string;
  /**
   * The number of handshakes that may be in progress at once. Further SYNs are answered with SYN cookies, or dropped if
   * the server has a `syn` listener.
   * @defaultValue 511
   */
  backlog?: number;
  /**
   * Whether a server on `::` accepts only IPv6 connections.
   * @defaultValue false
   */
  ipv6Only?: boolean;
  /**
   * Has no effect, because a stack's servers are never shared with a cluster. It exists for compatibility with `net`.
   * @defaultValue false
   */
  exclusive?: boolean;
  /**
   * Whether to also accept connections to addresses that the stack does not own. `socket.localAddress` is the address
   * that the client asked for. IPv4 addresses are shown without the `::ffff:` prefix. A server without this option
   * takes precedence on the same port.
   * @defaultValue false
   */
  anyAddress?: boolean;
  /**
   * Whether to accept connections to every port that has no server of its own. `socket.localPort` is the port that the
   * client asked for. This option cannot be combined with `port`.
   * @defaultValue false
   */
  anyPort?: boolean;
  /**
   * A signal that closes the server when it is aborted.
   * @defaultValue None.
   */
  signal?: AbortSignal;
}

const SOCKET_OPTIONS: OptionNames<TcpSocketOptions> = {
  allowHalfOpen: true,
  noDelay: true,
  keepAlive: true,
  keepAliveInitialDelay: true,
  highWaterMark: true,
  readableHighWaterMark: true,
  writableHighWaterMark: true,
  onread: true,
  immutableWrites: true,
  tuneProcess: true,
};

const DIAL_OPTIONS: OptionNames<TcpDialOptions> = {
  port: true,
  host: true,
  localAddress: true,
  localPort: true,
  anyAddress: true,
  family: true,
  hints: true,
  lookup: true,
  autoSelectFamily: true,
  autoSelectFamilyAttemptTimeout: true,
  timeout: true,
  signal: true,
  noDelay: true,
  keepAlive: true,
  keepAliveInitialDelay: true,
};

const CONNECT_OPTIONS: OptionNames<TcpConnectOptions> = { ...SOCKET_OPTIONS, ...DIAL_OPTIONS };

const SERVER_OPTIONS: OptionNames<TcpServerOptions> = { ...SOCKET_OPTIONS, pauseOnConnect: true };

export const LISTEN_OPTIONS: OptionNames<TcpListenOptions> = {
  port: true,
  host: true,
  backlog: true,
  ipv6Only: true,
  exclusive: true,
  anyAddress: true,
  anyPort: true,
  signal: true,
};

export function checkConnectOptions(options: Partial<TcpConnectOptions>): void {
  // Node's HTTP client passes all of a request's options to `createConnection`, so unknown ones are expected.
  if (!isFromHttpClient(options)) warnOfUnknownOptions('connect()', options, CONNECT_OPTIONS);
  checkSocketOptions(options);
}

export function checkNewSocketOptions(options: TcpSocketOptions & { signal?: AbortSignal }): void {
  rejectUnknownOptions('A TCP socket', options, { ...SOCKET_OPTIONS, signal: true });
  checkSocketOptions(options);
  checkSignal(options.signal);
}

export function checkAcceptOptions(options: TcpSocketOptions): void {
  if (typeof options !== 'object' || options === null) throw wrongType('options', 'of type object', options);
  rejectUnknownOptions('accept()', options, SOCKET_OPTIONS);
  checkSocketOptions(options);
}

/** Unknown options only cause a warning, because packages call `socket.connect` with extra options of their own. */
export function checkDialOptions(options: Partial<TcpDialOptions>): void {
  warnOfUnknownOptions('socket.connect()', options, DIAL_OPTIONS);
  checkSocketOptions(options);
}

export function checkNotListening({ listening }: { listening: boolean }): void {
  if (!listening) return;
  throw codedError('ERR_SERVER_ALREADY_LISTEN', 'Listen method has been called more than once without closing.');
}

export function checkServerOptions(options: TcpServerOptions): void {
  warnOfUnknownOptions('A TCP server', options, SERVER_OPTIONS);
  checkSocketOptions(options);
}

/** Picks the options of `stack.connect` from an object that also has options for Node's `http` or `tls`. */
export function connectOptionsIn(options: TcpConnectOptions): TcpConnectOptions {
  const picked = Object.entries(options).filter(([name]) => Object.hasOwn(CONNECT_OPTIONS, name));
  return { ...Object.fromEntries(picked), port: options.port };
}

function checkSocketOptions({ onread, keepAliveInitialDelay = 0 }: TcpSocketOptions): void {
  checkType('options.keepAliveInitialDelay', keepAliveInitialDelay, 'number');
  if (onread !== undefined) checkOnread(onread);
}

export function checkOnread(onread: NonNullable<TcpSocketOptions['onread']>): void {
  warnOfUnknownOptions('onread', onread, { buffer: true, callback: true });
  const hasBuffer = onread?.buffer instanceof Uint8Array || typeof onread?.buffer === 'function';
  if (!hasBuffer || typeof onread.callback !== 'function') {
    throw invalidValue('onread needs a buffer, or a function that returns one, and a callback');
  }
}
