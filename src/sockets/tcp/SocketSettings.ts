import type { Connection } from '../../stack/tcp/Connection.js';
import { Time } from '../../stack/tcp/limits.js';

/**
 * A socket's Nagle and keep-alive settings. They can be set before the socket has a connection, and they apply again
 * when it reconnects.
 */
export class SocketSettings {
  noDelay = false;
  /** The idle time in milliseconds before the first keep-alive probe, or 0 if keep-alive is off. */
  #keepAliveDelay = 0;
  #keepAliveInterval = 0;
  #keepAliveProbes = 0;

  /** Takes the arguments of `TcpSocket.setKeepAlive`. */
  setKeepAlive(enable: boolean, initialDelay: number, interval: number, count: number): void {
    this.#keepAliveInterval = Math.max(interval, 0);
    this.#keepAliveProbes = Math.max(count, 0);
    const delay = initialDelay > 0 ? initialDelay : this.#keepAliveDelay || Time.KeepAliveDelay;
    this.#keepAliveDelay = enable ? delay : 0;
  }

  applyTo(connection: Connection): void {
    connection.noDelay = this.noDelay;
    connection.keepAliveDelay = this.#keepAliveDelay;
    connection.keepAliveInterval = this.#keepAliveInterval;
    connection.keepAliveProbes = this.#keepAliveProbes;
  }
}
