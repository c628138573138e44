/**
 * A workaround for Node 24 and later, where an HTTP message can wait for a `drain` event that its socket never emits.
 * That happens when an earlier write completes in the same tick in which the message's buffer fills. The stack emits
 * its events in batches, which makes this likely.
 */
import type { Duplex } from 'node:stream';

type Carrier = Duplex & { _httpMessage?: { writableNeedDrain: boolean } | null };

function drain(socket: Carrier): void {
  if (socket.writableLength === 0 && socket._httpMessage?.writableNeedDrain) socket.emit('drain');
}

/** Emits `drain` on the next tick if the socket's HTTP message still waits for it. Call this after each write. */
export function wakeMessage(socket: Carrier): void {
  if (socket._httpMessage?.writableNeedDrain) process.nextTick(drain, socket);
}

/**
 * Makes one of Node's TLS sockets call `wakeMessage` after its writes. Only `_writev` is wrapped, because an HTTP
 * message always writes several chunks at once.
 */
export function wakesMessages(socket: Duplex): void {
  const writev = socket._writev;
  socket._writev = (chunks, callback) => {
    writev?.call(socket, chunks, (error) => {
      callback(error);
      wakeMessage(socket);
    });
  };
}
