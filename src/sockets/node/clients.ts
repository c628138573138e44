/** Node's own HTTP, HTTPS and HTTP/2 clients over a stack. */
import type http from 'node:http';
import type http2 from 'node:http2';
import type https from 'node:https';
import { isIP } from 'node:net';
import { codedError } from '../../base/errors.js';
import * as load from '../../base/lazy.js';
import type { Stack } from '../Stack.js';
import { connectOptionsIn, type TcpConnectOptions } from '../tcp/options.js';
import { connectTls, overSocket } from './tls.js';

/** Creates an `http.Agent` that connects through the stack. Pass it as `agent` to `http.request` or `http.get`. */
export function createHttpAgent(stack: Stack, options?: http.AgentOptions): http.Agent {
  const createConnection = (request: TcpConnectOptions) => stack.connect(connectOptionsIn(request));
  return Object.assign(new (load.http().Agent)(options), { createConnection });
}

/** Creates an `https.Agent` that connects through the stack. Pass it as `agent` to `https.request` or `https.get`. */
export function createHttpsAgent(stack: Stack, options?: https.AgentOptions): https.Agent {
  const agent = new (load.https().Agent)(options);
  const secure = agent.createConnection;
  const createConnection = (request: TcpConnectOptions) =>
    overSocket(stack, request, (socket) => Reflect.apply(secure, agent, [{ ...request, socket }]));
  return Object.assign(agent, { createConnection });
}

/**
 * Opens an HTTP/2 session through the stack, like `http2.connect`. `options` may also include the options of
 * `stack.connect`. Throws `ERR_HTTP2_UNSUPPORTED_PROTOCOL` unless the protocol is `http:` or `https:`.
 *
 * Calling `http2.connect` with a `createConnection` option that calls `stack.connect` works too.
 */
export function connectHttp2(
  stack: Stack,
  authority: string | URL,
  options: Omit<http2.SecureClientSessionOptions, 'createConnection'> & Partial<TcpConnectOptions> = {},
  listener?: (session: http2.ClientHttp2Session) => void,
): http2.ClientHttp2Session {
  const createConnection = (url: URL) => {
    const protocol = url.protocol || options.protocol || 'https:';
    const host = (url.hostname || url.host || 'localhost').replace(/^\[(.*)\]$/, '$1');
    const port = Number(options.port ?? (url.port || defaultPort(protocol)));
    const where = { ...options, host: options.host ?? host, port };
    if (protocol === 'http:') return stack.connect(connectOptionsIn(where));
    if (protocol !== 'https:') {
      throw codedError('ERR_HTTP2_UNSUPPORTED_PROTOCOL', `protocol "${protocol}" is unsupported.`);
    }
    return connectTls(stack, { ...where, servername: options.servername ?? serverName(host), ALPNProtocols: ['h2'] });
  };
  return load.http2().connect(authority, { ...options, createConnection }, listener);
}

export function defaultPort(protocol: string): number {
  return protocol === 'http:' ? 80 : 443;
}

/** Returns the TLS server name (SNI) for a host, or undefined for an IP address (RFC 6066, 3). */
export function serverName(host: string): string | undefined {
  return isIP(host) === 0 ? host : undefined;
}
