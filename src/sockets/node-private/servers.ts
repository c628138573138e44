/** The undocumented members of Node's servers. test/sockets/node-private.test.ts checks each of them. */
import type { Server } from 'node:net';
import * as load from '../../base/lazy.js';
import type { TcpServerOptions } from '../tcp/options.js';

interface NodeServer extends Server, Omit<TcpServerOptions, 'onread'> {
  _unref: boolean;
  _connections: number;
  _emitCloseIfDrained(): void;
}

/** The options that the server was made with, which it keeps as properties. */
export function optionsOf(server: Server): TcpServerOptions {
  const { allowHalfOpen, pauseOnConnect, highWaterMark, noDelay, keepAlive, keepAliveInitialDelay } =
    server as NodeServer;
  // Only an HTTP server tells `noDelay: false` from its default.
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

/** Has a server that does not listen emit `close`, if its last connection has ended. */
export function emitCloseIfDrained(server: Server): void {
  (server as NodeServer)._emitCloseIfDrained();
}

/** The options of `listen` that name something other than a port. */
export const LISTEN_PLACES = ['path', 'fd', 'handle', '_handle'];
