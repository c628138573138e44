/**
 * From Node 24, an HTTP message may wait for a `drain` that its socket does not owe. That happens when an earlier write
 * ends in the same tick as the message fills up, which a stack's batches of events make likely.
 */
import type { Duplex } from 'node:stream';

type Carrier = Duplex & { _httpMessage?: { writableNeedDrain: boolean } | null };

function drain(socket: Carrier): void {
  if (socket.writableLength === 0 && socket._httpMessage?.writableNeedDrain) socket.emit('drain');
}

/** Call it when a write has ended. */
export function wakeMessage(socket: Carrier): void {
  if (socket._httpMessage?.writableNeedDrain) process.nextTick(drain, socket);
}

/** Has a socket that is not ours do so. A message always writes several chunks at once. */
export function wakesMessages(socket: Duplex): void {
  const writev = socket._writev;
  socket._writev = (chunks, callback) => {
    writev?.call(socket, chunks, (error) => {
      callback(error);
      wakeMessage(socket);
    });
  };
}
