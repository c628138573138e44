/** The destinations of a capture: files, FIFOs and streams. None blocks a thread while it waits for a reader. */
import { closeSync, constants, openSync, writeSync } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { isMainThread } from 'node:worker_threads';
import { codedError, codeOf } from '../../base/errors.js';

export interface Output {
  /** True for a FIFO or stream, whose reader may stall forever. It gets one chunk per write, so that progress shows. */
  readonly isPipe: boolean;
  write(chunks: Buffer[]): Promise<void>;
  /** Closes the output, and abandons any write in progress. */
  close(): Promise<void>;
}

/** Milliseconds between checks for a FIFO's first reader. The kernel reports a reader only through a blocking open. */
const READER_POLL = 50;

/** Writes to a stream that the user owns. Closing the output does not end the stream. */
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

/** Writes to a FIFO through a `net.Socket`, which takes ownership of the file descriptor. */
function socketOutput(fd: number): Output {
  const socket = new Socket({ fd, readable: false });
  return { ...streamOutput(socket), close: async () => void socket.destroy() };
}

/** Writes without blocking, and returns the number of bytes that the pipe accepted. */
function writeSome(fd: number, bytes: Buffer): number {
  try {
    return writeSync(fd, bytes);
  } catch (error) {
    if (codeOf(error) === 'EAGAIN') return 0;
    throw error;
  }
}

/**
 * Writes to a FIFO from a worker thread, and retries after a pause whenever the pipe is full.
 *
 * A worker cannot use `socketOutput`. When a worker exits, Node closes every file descriptor that `fs` opened and `fs`
 * did not close. If a socket had already closed the descriptor, its number might by then belong to another thread.
 */
function pollingOutput(fd: number, signal: AbortSignal): Output {
  return {
    isPipe: true,
    async write([chunk]) {
      for (let at = 0, pause = 0; at < chunk.length; ) {
        signal.throwIfAborted();
        const written = writeSome(fd, chunk.subarray(at));
        at += written;
        pause = written > 0 ? 0 : Math.min(READER_POLL, pause * 2 || 1);
        if (at < chunk.length) await (pause === 0 ? nextTurn() : sleep(pause, undefined, { signal }));
      }
    },
    close: async () => closeSync(fd),
  };
}

/** Opens a FIFO for writing. Returns null if the FIFO has no reader yet. */
function connectFifo(path: string, closing: AbortSignal): Output | null {
  try {
    const fd = openSync(path, constants.O_WRONLY | constants.O_NONBLOCK);
    return isMainThread ? socketOutput(fd) : pollingOutput(fd, closing);
  } catch (error) {
    if (codeOf(error) === 'ENXIO') return null;
    throw error;
  }
}

function fifoOutput(path: string): Output {
  const closing = new AbortController();
  const { signal } = closing;
  let output = connectFifo(path, signal);
  return {
    isPipe: true,
    async write(chunks) {
      while (output === null) {
        await sleep(READER_POLL, undefined, { signal });
        output = connectFifo(path, signal);
      }
      await output.write(chunks);
    },
    async close() {
      if (signal.aborted) return;
      closing.abort();
      await output?.close();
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
        // Truncate the half-written block, so that the file stays readable. On a device this fails, which is harmless.
        await file.truncate(size).catch(() => {});
        throw error;
      }
      size += length;
    },
    close: () => file.close(),
  };
}

/** Opens `path` as a FIFO if it is one. Otherwise it creates or truncates a file. */
export async function pathOutput(path: string): Promise<Output> {
  const status = await stat(path).catch(() => null);
  return status?.isFIFO() ? fifoOutput(path) : fileOutput(path);
}
