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

/** One of Node's servers, whose methods also cover its listeners on stacks. Only that one object is changed. */
class Adoption {
  static readonly #all = new WeakMap<Server, Adoption>();
  readonly #server: Server;
  /** Those that listen, are about to, or still have connections. */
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
      // Node would tell the callback that the server was not running.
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

  /** Starts a listener, which reports by its `listening` or `error` event. Throws if the options are wrong. */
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
    // Where no native stream can be lent, TLS takes the socket for one that has yet to connect.
    if ('setSecureContext' in server && !hasHandle(socket)) socket.emit('connect');
  }
}

/**
 * Listens on the stack, and hands each connection to an `http`, `https`, `http2`, `tls` or `net` server. Closing
 * either server stops the listening.
 */
export async function serveOn(stack: Stack, server: Server, where: number | TcpListenOptions): Promise<TcpServer> {
  const listener = Adoption.of(server).listen(stack, typeof where === 'number' ? { port: where } : where);
  await once(listener, 'listening');
  // An HTTP server starts to enforce its header and request timeouts on this event.
  if (!Reflect.get(Server.prototype, 'listening', server)) server.emit('listening');
  return listener;
}

/**
 * Has the server's own `listen()` listen on the stack and not on the machine, for a framework that makes that call
 * itself. Returns the server.
 */
export function redirectListen<Kind extends Server>(stack: Stack, server: Kind): Kind {
  if (!(server instanceof Server)) throw wrongType('server', 'an instance of net.Server', server);
  const adoption = Adoption.of(server);
  let latest: TcpServer | null = null;
  server.listen = (...args: unknown[]) => {
    checkNotListening(server);
    const [options, callback] = sortArguments<TcpListenOptions>(args);
    // An earlier call may still be looking up its host.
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

/** Frameworks pass options of their own to `listen`, which Node ignores. A place that is not a port is refused. */
function listenOptionsIn(options: TcpListenOptions): TcpListenOptions {
  const place = LISTEN_PLACES.find((name) => Reflect.get(options, name) !== undefined);
  if (place !== undefined && options.port === undefined) {
    throw invalidValue(`A stack listens only on a port, and not on a ${place}`);
  }
  return Object.fromEntries(Object.entries(options).filter(([name]) => Object.hasOwn(LISTEN_OPTIONS, name)));
}
