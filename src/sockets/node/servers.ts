/** Runs Node's own `http`, `https`, `http2`, `tls` and `net` servers on a stack. */
import { addAbortListener, once } from 'node:events';
import { Server } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { invalidValue, wrongType } from '../../base/errors.js';
import { ON_DESTROY, SECURED_BY } from '../internals.js';
import { wakesMessages } from '../node-private/drain.js';
import {
  connectionCount,
  countConnection,
  emitCloseIfDrained,
  isUnreferenced,
  LISTEN_PLACES,
  optionsOf,
} from '../node-private/servers.js';
import { hasHandle, socketUnder } from '../node-private/streams.js';
import type { Stack } from '../Stack.js';
import { sortArguments } from '../tcp/endpoints.js';
import { checkNotListening, LISTEN_OPTIONS, type TcpListenOptions } from '../tcp/options.js';
import type { TcpServer } from '../tcp/TcpServer.js';
import { TcpSocket } from '../tcp/TcpSocket.js';

/**
 * Patches one of Node's servers so that its methods also apply to its listeners on stacks. Only that server object is
 * changed, and not its prototype.
 */
class Adoption {
  static readonly #all = new WeakMap<Server, Adoption>();
  readonly #server: Server;
  /** The stack servers that are listening, are about to listen, or still have connections. */
  readonly #listeners = new Set<TcpServer>();
  /** Whether `close` was called after the last `listen`. */
  #closing = false;

  static of(server: Server): Adoption {
    const adoption = Adoption.#all.get(server) ?? new Adoption(server);
    Adoption.#all.set(server, adoption);
    return adoption;
  }

  constructor(server: Server) {
    const { address, close, ref, unref } = server;
    this.#server = server;
    Object.defineProperty(server, 'listening', {
      configurable: true,
      get: () => this.#listening() !== undefined || Reflect.get(Server.prototype, 'listening', server),
    });
    server.address = () => address.call(server) ?? this.#listening()?.address() ?? null;
    server.ref = () => ref.call(this.#reference(true));
    server.unref = () => unref.call(this.#reference(false));
    server.close = (callback) => {
      const wasListening = this.#listening() !== undefined;
      for (const listener of this.#listeners) listener.close();
      // Node's `close` would pass ERR_SERVER_NOT_RUNNING to the callback, since Node's own listener never started.
      if (wasListening && typeof callback === 'function') server.once('close', callback);
      close.call(server, wasListening ? undefined : callback);
      this.#closing = true;
      return server;
    };
    server[Symbol.asyncDispose] = async () => {
      if (server.listening) await new Promise((resolve) => server.close(resolve));
    };
    server.prependListener('secureConnection', (secure: TLSSocket) => {
      const socket = socketUnder(secure);
      if (!(socket instanceof TcpSocket)) return;
      socket[SECURED_BY] = secure;
      wakesMessages(secure);
    });
  }

  /** Starts a server on the stack, which later emits `listening` or `error`. Throws if the options are invalid. */
  listen(stack: Stack, options: TcpListenOptions): TcpServer {
    const listener = stack.createServer(optionsOf(this.#server), (socket) => this.#accept(socket));
    const forget = () => this.#listeners.delete(listener);
    if (isUnreferenced(this.#server)) listener.unref();
    this.#listeners.add(listener.listen(options).once('close', forget).once('error', forget));
    this.#closing = false;
    return listener;
  }

  #listening(): TcpServer | undefined {
    return [...this.#listeners].find((listener) => listener.listening);
  }

  #reference(referenced: boolean): Server {
    for (const listener of this.#listeners) listener[referenced ? 'ref' : 'unref']();
    return this.#server;
  }

  #accept(socket: TcpSocket): void {
    const server = this.#server;
    if (server.maxConnections && connectionCount(server) >= server.maxConnections) {
      const { localAddress, localPort, localFamily, remoteAddress, remotePort, remoteFamily } = socket.destroy();
      server.emit('drop', { localAddress, localPort, localFamily, remoteAddress, remotePort, remoteFamily });
      return;
    }
    const releaseListener = socket[ON_DESTROY];
    countConnection(server, 1);
    socket[ON_DESTROY] = () => {
      releaseListener?.();
      countConnection(server, -1);
      if (this.#closing) emitCloseIfDrained(server);
    };
    (socket as { server: unknown }).server = server;
    server.emit('connection', socket);
    // If the socket has no native stream, TLS assumes that it is still connecting, and waits for this event.
    if ('setSecureContext' in server && !hasHandle(socket)) socket.emit('connect');
  }
}

/**
 * Listens on the stack, and passes each connection to one of Node's `http`, `https`, `http2`, `tls` or `net` servers.
 * Resolves with the stack's server once it listens, or rejects with an error such as `EADDRINUSE`.
 *
 * The `listening`, `address`, `getConnections`, `maxConnections`, `ref`, `unref` and `close` members of `server` then
 * include its connections on the stack, and its socket options apply to them. No other server object is changed. The
 * sockets of a `net`, `tls` or `http2` server always start with `noDelay` on.
 *
 * Closing either server, or the stack, stops the listening. Node's server emits `close` only after its own `close()`
 * has been called.
 */
export async function serveOn(stack: Stack, server: Server, where: number | TcpListenOptions): Promise<TcpServer> {
  const listener = Adoption.of(server).listen(stack, typeof where === 'number' ? { port: where } : where);
  await once(listener, 'listening');
  // An HTTP server starts to enforce its header and request timeouts on this event.
  if (!Reflect.get(Server.prototype, 'listening', server)) server.emit('listening');
  return listener;
}

/**
 * Makes the server's own `listen()` listen on the stack instead of the operating system's network, and returns the
 * server. Use it with a framework that calls `listen()` itself. The server then behaves as `serveOn` describes.
 *
 * The redirected `listen()` throws `ERR_INVALID_ARG_VALUE` if it is given a path, file descriptor or handle instead of
 * a port.
 */
export function redirectListen<Kind extends Server>(stack: Stack, server: Kind): Kind {
  if (!(server instanceof Server)) throw wrongType('server', 'an instance of net.Server', server);
  const adoption = Adoption.of(server);
  let latest: TcpServer | null = null;
  server.listen = (...args: unknown[]) => {
    checkNotListening(server);
    const [options, callback] = sortArguments<TcpListenOptions>(args);
    // An earlier `listen` may still be resolving its host name, so cancel it.
    latest?.close();
    latest = adoption.listen(stack, listenOptionsIn(options));
    latest.on('listening', () => server.emit('listening')).on('error', (error) => server.emit('error', error));
    if (options.signal) closeOn(options.signal, server, latest);
    return callback === undefined ? server : server.once('listening', callback);
  };
  return server;
}

function closeOn(signal: AbortSignal, server: Server, listener: TcpServer): void {
  const subscription = addAbortListener(signal, () => server.close());
  const forget = () => subscription[Symbol.dispose]();
  listener.once('close', forget).once('error', forget);
}

/**
 * Picks the options that the stack's `listen` knows, because frameworks add options of their own, which Node ignores.
 * Throws for a path, file descriptor or handle.
 */
function listenOptionsIn(options: TcpListenOptions): TcpListenOptions {
  const place = LISTEN_PLACES.find((name) => Reflect.get(options, name) !== undefined);
  if (place !== undefined && options.port === undefined) {
    throw invalidValue(`A stack listens only on a port, and not on a ${place}`);
  }
  return Object.fromEntries(Object.entries(options).filter(([name]) => Object.hasOwn(LISTEN_OPTIONS, name)));
}
