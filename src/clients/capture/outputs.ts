/** Where a capture's bytes go. No output ever blocks the event loop, or holds a thread while it waits for a reader. */
import { constants, openSync } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { codedError } from '../../base/errors.js';

export interface Output {
  /** A pipe has a reader, which may stall for good. It is given one chunk at a time, so that its progress shows. */
  readonly isPipe: boolean;
  write(chunks: Buffer[]): Promise<void>;
  /** Also abandons a write that is under way. */
  close(): Promise<void>;
}

/** Milliseconds between looks for a FIFO's first reader. The kernel offers no notice short of a blocking open. */
const READER_POLL = 50;

/** Writes to a stream that stays its owner's, and is not ended. */
export function streamOutput(stream: Writable): Output {
  let failure: Error | null = null;
  let abandon: ((error: Error) => void) | null = null;
  const fail = (error: Error): void => {
    failure ??= error;
    abandon?.(failure);
  };
  const closed = (): void => fail(codedError('EPIPE', 'The stream was closed'));
  stream.on('error', fail).on('close', closed);
  return {
    isPipe: true,
    write: ([chunk]) =>
      new Promise((resolve, reject) => {
        abandon = reject;
        if (failure !== null || stream.writable === false) {
          closed();
          return;
        }
        stream.write(chunk, (error) => {
          if (error) return fail(error);
          abandon = null;
          resolve();
        });
      }),
    async close() {
      stream.off('close', closed);
      // The 'error' event of a failed or abandoned write is still to come, and must find a listener.
      if (abandon === null) stream.off('error', fail);
    },
  };
}

/** The FIFO as a socket, or null while it has no reader. */
function connectFifo(path: string): Socket | null {
  try {
    return new Socket({ fd: openSync(path, constants.O_WRONLY | constants.O_NONBLOCK), readable: false });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENXIO') return null;
    throw error;
  }
}

function fifoOutput(path: string): Output {
  let socket = connectFifo(path);
  let output: Output | null = null;
  const closing = new AbortController();
  return {
    isPipe: true,
    async write(chunks) {
      while (socket === null) {
        await sleep(READER_POLL, undefined, { signal: closing.signal });
        socket = connectFifo(path);
      }
      output ??= streamOutput(socket);
      await output.write(chunks);
    },
    async close() {
      closing.abort();
      socket?.destroy();
    },
  };
}

async function fileOutput(path: string): Promise<Output> {
  const file = await open(path, 'w');
  let size = 0;
  return {
    isPipe: false,
    async write(chunks) {
      const length = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
      try {
        const { bytesWritten } = await file.writev(chunks);
        // A short write reports no error. Writing the rest either succeeds or throws the cause, such as ENOSPC.
        if (bytesWritten < length) await file.writeFile(Buffer.concat(chunks).subarray(bytesWritten));
      } catch (error) {
        // Cutting off the half-written block leaves a file that reads cleanly. On a device this fails, harmlessly.
        await file.truncate(size).catch(() => {});
        throw error;
      }
      size += length;
    },
    close: () => file.close(),
  };
}

/** Creates or empties a file, or joins a FIFO. */
export async function pathOutput(path: string): Promise<Output> {
  const status = await stat(path).catch(() => null);
  return status?.isFIFO() ? fifoOutput(path) : fileOutput(path);
}
