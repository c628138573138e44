/** The undocumented members of Node's servers. test/sockets/node-private.test.ts checks each of them. */
import type { Server } from 'node:net';
import * as load from '../../base/lazy.js';
import type { TcpServerOptions } from '../tcp/options.js';

interface NodeServer extends Server, Omit<TcpServerOptions, 'onread'> {
  _unref: boolean;
  _connections: number;
  _emitCloseIfDrained(): void;
}

/** Returns the socket options that the server was created with. Node keeps them as properties of the server. */
export function optionsOf(server: Server): TcpServerOptions {
  const { allowHalfOpen, pauseOnConnect, highWaterMark, noDelay, keepAlive, keepAliveInitialDelay } =
    server as NodeServer;
  // Only an HTTP server defaults to `noDelay: true`, so only there does false show that the user asked for it.
  const isHttp = () => server instanceof load.http().Server || server instanceof load.https().Server;
  return {
    allowHalfOpen,
    pauseOnConnect,
    highWaterMark,
    noDelay: noDelay !== false || !isHttp(),
    keepAlive,
    keepAliveInitialDelay: (keepAliveInitialDelay ?? 0) * 1000,
  };
}

export function isUnreferenced(server: Server): boolean {
  return (server as NodeServer)._unref;
}

export function connectionCount(server: Server): number {
  return (server as NodeServer)._connections;
}

/** Changes the count that `getConnections` reports, and that `close` waits for. */
export function countConnection(server: Server, change: 1 | -1): void {
  (server as NodeServer)._connections += change;
}

/** Makes the server emit `close` if it is not listening and its last connection has closed. */
export function emitCloseIfDrained(server: Server): void {
  (server as NodeServer)._emitCloseIfDrained();
}

/** The options of `listen` that name something other than a port to listen on. */
export const LISTEN_PLACES = ['path', 'fd', 'handle', '_handle'];
