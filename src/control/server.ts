/** The Unix socket through which `tapkit ioreg`, `stats`, `impair` and `flows` reach a running instance. */

import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { chmod, rename } from 'node:fs/promises';
import { createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { codeOf, invalidValue } from '../base/errors.js';
import { randomBytes } from '../base/lazy.js';
import { type Logger, silentLogger } from '../base/logger.js';
import { controlFolder, createFolder, liveSockets, SOCKET_SUFFIX } from './folder.js';
import { MOST_CONNECTIONS, MOST_REQUEST_BYTES, type Response, TIMEOUT_MS, tooLarge } from './protocol.js';
import { answerRequest, type InstanceSource } from './requests.js';

export interface ControlServerOptions extends InstanceSource {
  logger?: Logger;
}

export interface ControlServer extends AsyncDisposable {
  readonly path: string;
  close(): Promise<void>;
}

function parse(line: Buffer) {
  if (line.length > MOST_REQUEST_BYTES) throw tooLarge();
  try {
    return JSON.parse(line.toString());
  } catch {
    throw invalidValue('A control request must be one line of JSON');
  }
}

function respond(source: InstanceSource, line: Buffer): string {
  try {
    return JSON.stringify({ value: answerRequest(source, parse(line)) ?? null } satisfies Response);
  } catch (error) {
    const message = error instanceof Error ? error.message : String(error);
    return JSON.stringify({ error: { code: codeOf(error, 'EIO'), message } } satisfies Response);
  }
}

function serve(socket: Socket, source: InstanceSource): void {
  let received = Buffer.alloc(0);
  // This is a deadline and not an idle timeout, so a client cannot hold a connection open by sending bytes slowly.
  const deadline = setTimeout(() => socket.destroy(), TIMEOUT_MS).unref();
  socket.on('close', () => clearTimeout(deadline));
  socket.on('data', (chunk: Buffer) => {
    if (socket.writableEnded) return;
    received = Buffer.concat([received, chunk]);
    const length = received.indexOf('\n') + 1;
    if (length === 0 && received.length <= MOST_REQUEST_BYTES) return;
    socket.end(`${respond(source, received.subarray(0, length || received.length))}\n`);
  });
}

/**
 * Starts listening on a control socket that only this user can open (mode 0600). The server does not keep the process
 * alive, and its socket file is removed when it closes or the process exits.
 */
export async function startControlServer(options: ControlServerOptions): Promise<ControlServer> {
  const { names, counters, logger = silentLogger } = options;
  if (!Array.isArray(names) || typeof counters !== 'function') {
    throw invalidValue('A control server needs names, an array, and counters, a function');
  }
  const folder = controlFolder();
  await createFolder(folder);
  await liveSockets(folder);

  const sockets = new Set<Socket>();
  const server = createServer((socket) => {
    sockets.add(socket.unref());
    socket.on('close', () => sockets.delete(socket));
    socket.on('error', (error) => logger.debug({ error: error.message }, 'control connection failed'));
    serve(socket, options);
  });
  server.maxConnections = MOST_CONNECTIONS;

  const stem = join(folder, `${process.pid}-${randomBytes(4).toString('hex')}`);
  const path = stem + SOCKET_SUFFIX;
  const remove = () => rmSync(path, { force: true });
  let closing: Promise<void> | undefined;
  const close = () =>
    (closing ??= new Promise((resolve) => {
      process.off('exit', remove);
      remove();
      for (const socket of sockets) socket.destroy();
      server.close(() => resolve());
    }));

  // The socket is renamed to its final path only once it is listening. Otherwise another tapkit process could find it
  // refusing connections, and remove it as stale.
  try {
    await once(server.listen(stem), 'listening');
    await chmod(stem, 0o600);
    await rename(stem, path);
  } catch (error) {
    await close();
    throw error;
  }
  server.unref().on('error', (error) => logger.warn({ error: error.message }, 'control socket failed'));
  process.on('exit', remove);
  logger.debug({ path }, 'control socket listening');
  return { path, close, [Symbol.asyncDispose]: close };
}
