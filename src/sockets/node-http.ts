/** Runs Node's own `http`, `https` and `tls` over a stack. */
import { type EventEmitter, once } from 'node:events';
import http from 'node:http';
import type { Http2Session } from 'node:http2';
import https from 'node:https';
import type { Server } from 'node:net';
import tls from 'node:tls';
import type { Stack } from './Stack.js';
import type { TcpConnectOptions, TcpListenOptions } from './tcp/options.js';
import { connectOptionsIn } from './tcp/options.js';
import type { TcpServer } from './tcp/TcpServer.js';
import { TcpSocket } from './tcp/TcpSocket.js';

const ADDRESS_PROPERTIES = [
  'localAddress',
  'localPort',
  'localFamily',
  'remoteAddress',
  'remotePort',
  'remoteFamily',
] as const;
const SOCKET_METHODS = ['ref', 'unref', 'setNoDelay', 'setKeepAlive'] as const;

/**
 * Node's TLS socket or HTTP/2 wrapper around our stream has no addresses or socket options. This forwards them to it.
 */
function forwardSocketInterface(secure: EventEmitter, socket: TcpSocket): void {
  for (const name of ADDRESS_PROPERTIES)
    Object.defineProperty(secure, name, { configurable: true, get: () => socket[name] });
  Object.assign(secure, { address: () => socket.address() });
  for (const name of SOCKET_METHODS) {
    const forward = (...args: unknown[]) => {
      Reflect.apply(socket[name], socket, args);
      return secure;
    };
    Object.assign(secure, { [name]: forward });
  }
}

/**
 * Node has no public way from a server's TLS socket to the stream under it, so this reads a private field. Should that
 * field go, the connection still works, but the TLS socket has no `remoteAddress` and the like.
 */
function forwardForTls(secure: tls.TLSSocket & { _handle?: { _parentWrap?: { stream?: unknown } } }): void {
  const stream = secure._handle?._parentWrap?.stream;
  if (stream instanceof TcpSocket) forwardSocketInterface(secure, stream);
}

/**
 * An HTTP/2 session shows its wrapper only through a proxy. That binds methods, so `valueOf` returns the wrapper
 * itself.
 */
function forwardForHttp2(session: Http2Session): void {
  const wrapper = session.socket.valueOf() as EventEmitter & { stream?: unknown };
  if (wrapper.stream instanceof TcpSocket) forwardSocketInterface(wrapper, wrapper.stream);
}

/**
 * Keeps the socket writable after the peer's FIN, so that TLS can send its close_notify; TLS then ends the socket. Call
 * it after making the TLS socket, which copies `allowHalfOpen` and must get the user's value.
 */
function leaveEndToTls(socket: TcpSocket): void {
  socket.allowHalfOpen = true;
}

const listenersOf = new WeakMap<Server, Set<TcpServer>>();

/** Has a server's `address` and `close` cover the stack's listeners in the returned set too. */
function adopt(server: Server): Set<TcpServer> {
  const listeners = new Set<TcpServer>();
  const { address, close } = server;
  listenersOf.set(server, listeners);
  server.prependListener('secureConnection', forwardForTls).prependListener('session', forwardForHttp2);
  server.address = () => address.call(server) ?? [...listeners].find((one) => one.listening)?.address() ?? null;
  server.close = (callback) => {
    const open = [...listeners].filter((one) => one.listening);
    if (open.length === 0) return close.call(server, callback);
    let left = open.length + 1;
    const closed = () => --left === 0 && callback?.();
    for (const listener of open) listener.close(closed);
    return close.call(server, closed);
  };
  return listeners;
}

/**
 * Listens on the stack, and hands each connection to an `http`, `https`, `http2`, `tls` or `net` server. Closing
 * either server stops the listening.
 */
export async function serveOn(stack: Stack, server: Server, where: number | TcpListenOptions): Promise<TcpServer> {
  const allowHalfOpen = 'allowHalfOpen' in server && server.allowHalfOpen === true;
  const listener = stack.createServer({ allowHalfOpen, noDelay: true }, (socket) => {
    server.emit('connection', socket);
    if (server instanceof tls.Server) leaveEndToTls(socket);
  });
  await once(listener.listen(typeof where === 'number' ? { port: where } : where), 'listening');
  const listeners = listenersOf.get(server) ?? adopt(server);
  listeners.add(listener.once('close', () => listeners.delete(listener)));
  // An HTTP server starts to enforce its header and request timeouts on this event.
  if (!server.listening) server.emit('listening');
  return listener;
}

/** As `tls.connect`, over the stack. The host is also the name that the certificate is checked against. */
export function connectTls(stack: Stack, options: tls.ConnectionOptions & TcpConnectOptions): tls.TLSSocket {
  return overSocket(stack, options, (socket) => tls.connect({ ...options, socket }));
}

function overSocket(
  stack: Stack,
  options: TcpConnectOptions,
  secure: (socket: TcpSocket) => tls.TLSSocket,
): tls.TLSSocket {
  const socket = stack.connect({
    ...connectOptionsIn(options),
    timeout: undefined,
    signal: undefined,
    onread: undefined,
  });
  try {
    const result = secure(socket);
    forwardSocketInterface(result, socket);
    leaveEndToTls(socket);
    socket.once('connect', () => result.emit('connect'));
    return options.timeout ? result.setTimeout(options.timeout) : result;
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

/** An agent for `http.request` and `http.get` that connects through the stack. */
export function createHttpAgent(stack: Stack, options?: http.AgentOptions): http.Agent {
  const createConnection = (request: TcpConnectOptions) => stack.connect(connectOptionsIn(request));
  return Object.assign(new http.Agent(options), { createConnection });
}

/** An agent for `https.request` and `https.get` that connects through the stack. */
export function createHttpsAgent(stack: Stack, options?: https.AgentOptions): https.Agent {
  const agent = new https.Agent(options);
  const secure = agent.createConnection;
  const createConnection = (request: TcpConnectOptions) =>
    overSocket(stack, request, (socket) => Reflect.apply(secure, agent, [{ ...request, socket }]));
  return Object.assign(agent, { createConnection });
}
