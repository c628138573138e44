/** Connects the stream card of a `unix:` or `tcp:` port to its peer, either by listening or by connecting. */
import { once } from 'node:events';
import { lstat } from 'node:fs/promises';
import { connect, createServer, type Socket } from 'node:net';
import { causedError, codedError, codeOf } from '../../base/errors.js';
import { isListening } from '../../control/folder.js';
import type { StreamCard } from '../../drivers/stream/StreamCard.js';
import type { StreamAddress } from './spec.js';

/** The maximum number of connections that wait while a listener has a peer. Further connections are closed. */
const MOST_WAITING = 8;
const RECONNECT_MILLISECONDS = 250;
const CONNECT_MILLISECONDS = 5000;
/** TCP keep-alive detects a peer whose machine has crashed or become unreachable. */
const TCP_OPTIONS = { noDelay: true, keepAlive: true, keepAliveInitialDelay: 30_000 };

const CAUSES: Record<string, string> = {
  EADDRINUSE: 'something else is there',
  EADDRNOTAVAIL: "that is not one of this machine's addresses",
  ECONNREFUSED: 'nothing listens there; start the peer first, or add ",listen"',
  ENOENT: 'it does not exist; start the peer first, or add ",listen"',
  EACCES: 'permission is denied, or its folder does not exist',
};

function explain(action: string, cause: unknown): Error {
  const code = codeOf(cause);
  return causedError(code, `Cannot ${action}: ${CAUSES[code] ?? (cause as Error).message} (${code})`, cause);
}

/**
 * Listens on `address` until the card closes. The card has one peer at a time, and gets the next waiting connection
 * when that peer disconnects or stalls. `text` is the PORT argument, for error messages.
 */
export async function listenForPeers(card: StreamCard, address: StreamAddress, text: string): Promise<void> {
  const waiting: Socket[] = [];
  const takeNext = () => {
    while (!card.active && !card.closed && waiting.length > 0) {
      const socket = waiting.shift() as Socket;
      if (socket.writable && socket.readable) card.connect(socket);
    }
  };
  const server = createServer({ ...TCP_OPTIONS, pauseOnConnect: true }, (socket) => {
    if (waiting.length === MOST_WAITING) socket.destroy();
    else waiting.push(socket.on('error', () => {}));
    takeNext();
  });
  // `isListening` removes a socket file that a killed process has left behind. Other kinds of file are not removed.
  if ('path' in address && (await lstat(address.path).catch(() => null))?.isSocket()) await isListening(address.path);
  await once(server.listen(address), 'listening').catch((cause) => {
    throw explain(`listen on ${text}`, cause);
  });
  // Ignore a failed accept, as when file descriptors run out. That connection stays in the backlog or is closed.
  server.on('error', () => {});
  card.on('link', () => setImmediate(takeNext));
  card.once('close', () => {
    server.close();
    for (const socket of waiting) socket.destroy();
  });
}

/**
 * Connects the card to the peer at `address`, and rejects if this first attempt fails. After that it reconnects
 * whenever the connection is lost, until the card closes. `text` is the PORT argument, for error messages.
 */
export async function connectToPeer(card: StreamCard, address: StreamAddress, text: string): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  let socket: Socket;
  const dial = (): Socket => {
    socket = connect({ ...address, ...TCP_OPTIONS, timeout: CONNECT_MILLISECONDS }, () => {
      if (card.closed) socket.destroy();
      else card.connect(socket.setTimeout(0));
    });
    socket.on('timeout', () => socket.destroy(codedError('ETIMEDOUT', 'it does not answer')));
    return socket
      .on('error', () => {})
      .on('close', () => {
        if (!card.closed) timer = setTimeout(dial, RECONNECT_MILLISECONDS);
      });
  };
  card.once('close', () => {
    clearTimeout(timer);
    if (socket.connecting) socket.destroy();
  });
  await once(dial(), 'connect').catch((cause) => {
    throw explain(`connect to ${text}`, cause);
  });
}
