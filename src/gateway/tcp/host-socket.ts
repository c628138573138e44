/** What a relay needs of Node's sockets beyond the usual. */
import { connect, type OnReadOpts, type Socket } from 'node:net';
import { constants } from 'node:os';
import { addonIfPresent } from '../../linux/addon.js';

/** Keep-alive finds a peer whose machine has gone. */
export const HOST_OPTIONS = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: 900_000 };

/** Node sets these on a spread copy of the options. Were they new there, V8 would make hidden classes for each socket. */
const AS_NODE_SETS = { emitClose: false, autoDestroy: true, decodeStrings: false };

export function connectHost(host: string, port: number, onread: OnReadOpts): Socket {
  return connect(Object.assign({ host, port, onread }, HOST_OPTIONS, AS_NODE_SETS));
}

/** Node destroys a socket whose write fails, and with it what the peer sent before its reset. This lets that be read. */
export function survivesFailedWrites(socket: Socket, failed: (error: Error) => void): void {
  const write = socket._write;
  socket._write = (chunk, encoding, callback) => {
    write.call(socket, chunk, encoding, (error) => {
      if (error) failed(error);
      callback();
    });
  };
}

function descriptorOf(socket: Socket): number {
  return (socket as { _handle?: { fd?: number } | null })._handle?.fd ?? -1;
}

/** For a socket that has ended. On Linux, libuv reports a reset that comes together with data as an end. */
export function wasReset(socket: Socket): boolean {
  return addonIfPresent()?.takeSocketError(descriptorOf(socket)) === -constants.errno.ECONNRESET;
}

/** How many bytes the system has yet to deliver, which a reset would throw away. Null if there is no telling. */
export function undeliveredBytes(socket: Socket): number | null {
  const bytes = addonIfPresent()?.undeliveredBytes(descriptorOf(socket));
  return bytes === undefined || bytes < 0 ? null : bytes;
}

/** Node cannot reset a socket that is connecting, or whose shutdown is under way. */
export function reset(socket: Socket): void {
  if (socket.destroyed || socket.pending || (socket.writableEnded && !socket.writableFinished)) socket.destroy();
  else socket.resetAndDestroy();
}
