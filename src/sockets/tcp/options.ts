import type { LookupFunction } from 'node:net';
import { checkSignal, checkType } from '../../base/checks.js';
import { codedError, invalidValue, wrongType } from '../../base/errors.js';
import { type OptionNames, rejectUnknownOptions, warnOfUnknownOptions } from '../../base/options.js';
import { isFromHttpClient } from '../node-private/agents.js';
import type { TcpSocket } from './TcpSocket.js';

/** As in `net`, apart from the last two. A server passes them on to each of its sockets. */
export interface TcpSocketOptions {
  allowHalfOpen?: boolean;
  noDelay?: boolean;
  keepAlive?: boolean;
  keepAliveInitialDelay?: number;
  highWaterMark?: number;
  readableHighWaterMark?: number;
  writableHighWaterMark?: number;
  /** Reads into a buffer of yours, in place of `data` events. A callback that returns false pauses the socket. */
  onread?: {
    buffer: Uint8Array | (() => Uint8Array);
    callback(this: TcpSocket, length: number, buffer: Uint8Array): unknown;
  };
  /** Your promise not to change a written buffer until it is acknowledged, which saves the copy kept to retransmit. */
  immutableWrites?: boolean;
  /**
   * Lets a long stream of `data` events tune the process's heap and allocator, which makes it several times as fast.
   */
  tuneProcess?: boolean;
}

export interface TcpConnectOptions extends TcpSocketOptions {
  port: number | string;
  /** An address, which may have a zone as in `fe80::1%tap0`, or a name. Default `localhost`. */
  host?: string | null;
  localAddress?: string;
  localPort?: number;
  /** Lets `localAddress` be an address that is not the stack's. The peer must route to it by way of the stack. */
  anyAddress?: boolean;
  /** 4 or 6 limits a name to that family. */
  family?: number | string;
  hints?: number;
  /** Resolves names. By default the stack's name servers do, or `dns.lookup` if it is to have none. */
  lookup?: LookupFunction;
  /** True gives up on each of a name's addresses but the last after a timeout; false tries only the first. */
  autoSelectFamily?: boolean;
  /** That timeout, in milliseconds. The default is that of `net`. */
  autoSelectFamilyAttemptTimeout?: number;
  /** Calls `setTimeout`. */
  timeout?: number;
  signal?: AbortSignal;
}

/** The options of `socket.connect`: all but those that are fixed when a socket is made. */
export type TcpDialOptions = Omit<TcpConnectOptions, keyof TcpSocketOptions> &
  Pick<TcpSocketOptions, 'noDelay' | 'keepAlive' | 'keepAliveInitialDelay'>;

export interface TcpServerOptions extends TcpSocketOptions {
  pauseOnConnect?: boolean;
}

/** The arguments of `setKeepAlive`, as an object. */
export interface TcpKeepAliveOptions {
  /** Default false. */
  enable?: boolean | undefined;
  /** Milliseconds of silence before the first probe. Default 2 hours. */
  initialDelay?: number | undefined;
  /** Milliseconds between probes. Default 1,000. */
  interval?: number | undefined;
  /** How many probes may go unanswered. Default 10. */
  count?: number | undefined;
}

export interface TcpListenOptions {
  /** 0 or none picks a free port. */
  port?: number | string;
  /** Default `::`, which takes both families. */
  host?: string;
  /** Handshakes that may be in progress before SYN cookies take over. Default 511. */
  backlog?: number;
  ipv6Only?: boolean;
  /** Accepted for `net`'s sake; a stack's servers are never shared with a cluster. */
  exclusive?: boolean;
  /** Also accepts connections to addresses that are not the stack's. `socket.localAddress` tells which it was. */
  anyAddress?: boolean;
  /** Accepts connections to every port that has no listener of its own. `socket.localPort` tells which it was. */
  anyPort?: boolean;
  /** Closes the server. */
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
  // Node's HTTP client passes all of a request's options to `createConnection`, and has acted on the others itself.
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

/** Packages make this call themselves, with options of their own that Node ignores, so those only warn. */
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

/** Picks what `connect` takes from options that are also meant for Node's `http` or `tls`. */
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
