import { once } from 'node:events';
import type { Logger } from '../base/logger.js';
import type { Stack } from '../sockets/Stack.js';
import type { TcpServerOptions } from '../sockets/tcp/options.js';
import type { TcpSocket } from '../sockets/tcp/TcpSocket.js';
import type { UdpSocket } from '../sockets/udp/UdpSocket.js';

const MOST_CONNECTIONS = 32_768;
/** The idle time in milliseconds after which keep-alive probes start, to detect clients that have vanished. */
const KEEP_ALIVE_DELAY = 60_000;

/** Opens the services' sockets on both families, and closes them all together. */
export class ServiceHost {
  private readonly sockets = new Set<TcpSocket>();
  private readonly closers: (() => Promise<unknown>)[] = [];

  constructor(
    readonly stack: Stack,
    readonly logger: Logger,
  ) {}

  /**
   * Listens on a TCP port. `serve` must not modify a buffer after writing it, because writes are not copied. An error
   * on a connection closes only that connection.
   */
  async tcp(port: number, options: TcpServerOptions, serve: (socket: TcpSocket) => void): Promise<void> {
    const defaults = { noDelay: true, immutableWrites: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_DELAY };
    const server = this.stack.createServer({ ...defaults, ...options }, (socket) => {
      this.sockets.add(socket);
      socket.on('close', () => this.sockets.delete(socket));
      socket.on('error', (error) => this.logger.debug({ port, error: error.message }, 'a connection failed'));
      serve(socket);
    });
    server.maxConnections = MOST_CONNECTIONS;
    await once(server.listen(port), 'listening');
    this.closers.push(() => server[Symbol.asyncDispose]());
  }

  async udp(port: number, serve: (socket: UdpSocket) => void): Promise<void> {
    for (const options of [{ type: 'udp4' }, { type: 'udp6', ipv6Only: true }] as const) {
      const socket = this.stack.createSocket(options);
      this.closers.push(() => socket[Symbol.asyncDispose]());
      serve(socket);
      await once(socket.bind({ port, localInfo: true }), 'listening');
      socket.on('error', (error) => this.logger.debug({ port, error: error.message }, 'a datagram failed'));
    }
  }

  onClose(closer: () => Promise<unknown>): void {
    this.closers.push(closer);
  }

  async close(): Promise<void> {
    const closed = this.closers.splice(0).map((close) => close());
    for (const socket of this.sockets) socket.destroy();
    await Promise.all(closed);
  }
}
