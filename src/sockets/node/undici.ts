/** A connector for undici's dispatchers, which lets `fetch` use a stack. It imports nothing from undici. */
import type { Socket } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import { wholeNumber } from '../../base/checks.js';
import { codedError } from '../../base/errors.js';
import { type OptionNames, rejectUnknownOptions } from '../../base/options.js';
import type { Stack } from '../Stack.js';
import type { TcpConnectOptions } from '../tcp/options.js';
import { defaultPort, serverName } from './clients.js';
import { connectTls } from './tls.js';

/** The options of `createUndiciConnector`. Those that it shares with `stack.connect` have the same meaning. */
export interface UndiciConnectorOptions
  extends Pick<TcpConnectOptions, 'localAddress' | 'family' | 'lookup' | 'autoSelectFamily'> {
  /**
   * The milliseconds allowed for the name lookup and the TCP and TLS handshakes together, or 0 for no limit. After that
   * time, connecting fails with `UND_ERR_CONNECT_TIMEOUT`.
   * @defaultValue 10000
   */
  timeout?: number;
  /**
   * Options of `tls.connect`, such as `ca`, for `https:` origins.
   * @defaultValue Node's defaults, with `ALPNProtocols: ['http/1.1']`.
   */
  tls?: ConnectionOptions;
}

/** A function that opens a connection for undici, and passes the socket or an error to `callback`. */
export type UndiciConnector = (
  origin: {
    hostname: string;
    protocol: string;
    port: string;
    servername?: string | null;
    localAddress?: string | null;
  },
  callback: (...result: [error: null, socket: Socket] | [error: Error, socket: null]) => void,
) => void;

const OPTIONS: OptionNames<UndiciConnectorOptions> = {
  localAddress: true,
  family: true,
  lookup: true,
  autoSelectFamily: true,
  timeout: true,
  tls: true,
};

/** The connect timeout and the keep-alive delay are undici's own defaults, in milliseconds. */
const CONNECT_TIMEOUT = 10_000;
const KEEP_ALIVE_DELAY = 60_000;

/**
 * Creates the `connect` option for an undici `Agent`, `Pool` or `Client`, so that it connects through the stack. Throws
 * `ERR_INVALID_ARG_VALUE` for an unknown option.
 *
 * The connector offers HTTP/1.1 by default. It does not resume TLS sessions, and does not support undici's
 * `ProxyAgent`.
 */
export function createUndiciConnector(stack: Stack, options: UndiciConnectorOptions = {}): UndiciConnector {
  rejectUnknownOptions('An undici connector', options, OPTIONS);
  const { timeout = CONNECT_TIMEOUT, tls, ...shared } = options;
  wholeNumber('timeout', timeout, 0, 0x7fffffff);

  const open = ({ hostname: host, protocol, port, servername, localAddress }: Parameters<UndiciConnector>[0]) => {
    const where = {
      ...shared,
      host,
      port: Number(port) || defaultPort(protocol),
      localAddress: localAddress ?? shared.localAddress,
      noDelay: true,
      keepAlive: true,
      keepAliveInitialDelay: KEEP_ALIVE_DELAY,
    };
    if (protocol !== 'https:') return stack.connect(where);
    const name = tls?.servername ?? (servername || serverName(host));
    return connectTls(stack, { ALPNProtocols: ['http/1.1'], ...tls, ...where, servername: name });
  };

  return (origin, callback) => {
    let socket: Socket;
    try {
      socket = open(origin);
    } catch (error) {
      process.nextTick(callback, error, null);
      return;
    }
    const giveUp = () =>
      socket.destroy(codedError('UND_ERR_CONNECT_TIMEOUT', `No connection to ${origin.hostname} in ${timeout} ms`));
    const timer = timeout === 0 ? undefined : setTimeout(giveUp, timeout).unref();
    let settled = false;
    const settle = (error?: Error) => {
      if (settled) return;
      settled = true;
      clearTimeout(timer);
      if (error === undefined) callback(null, socket);
      else callback(error, null);
    };
    socket.once(origin.protocol === 'https:' ? 'secureConnect' : 'connect', settle).on('error', settle);
    // A stack that closes during the TLS handshake closes its sockets without an error.
    socket.once('close', () => settled || settle(codedError('ECONNRESET', 'The socket closed before it was ready')));
  };
}
