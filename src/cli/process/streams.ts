/**
 * The command line's replacements for `process.stdout` and `process.stderr`. Node's own streams make a pipe
 * non-blocking for every program that shares it, and block the event loop when a terminal is paused. These streams
 * leave the file descriptor's mode unchanged, and do their blocking writes in libuv's thread pool.
 */
import { closeSync, fstatSync, write, writeSync } from 'node:fs';
import { Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { isatty, WriteStream } from 'node:tty';

/** The number of bytes that may be queued for a slow reader before `offer` starts to drop lines. */
const MOST_WAITING = 4 << 20;
/** The longest delay, in milliseconds, between retries on a full pipe that another program has made non-blocking. */
const LONGEST_RETRY = 50;
/** How long `flush` waits for the reader, in milliseconds. */
const FLUSH_WAIT = 500;

/**
 * A writable stream for stdout or stderr. It emits `error` for each write that fails, and stays usable afterwards. If
 * `offer` has dropped lines, the stream emits `dropped` with their number once the reader has caught up.
 */
export class StandardStream extends Writable {
  readonly isTTY: boolean;
  /** The number of lines that `offer` has dropped. */
  droppedLines = 0;
  /**
   * Whether the stream leads to a regular file. A file has no reader that could stall, so it is written synchronously,
   * which keeps tapkit's lines in order with those of the command that it runs.
   */
  readonly isFile: boolean;
  #reportedLines = 0;
  #isBounded = true;

  constructor(readonly fd: number) {
    super();
    this.isTTY = isatty(fd);
    this.isFile = fstatSync(fd).isFile();
    // Ignore write errors: tapkit must keep its devices running when a reader such as `head` exits.
    this.on('error', () => {});
    this.on('drain', () => this.#reportDrops());
  }

  hasColors(): boolean {
    return this.isTTY && WriteStream.prototype.hasColors();
  }

  /** The terminal's width, for the help text. */
  get columns(): number | undefined {
    return this.isTTY ? new WriteStream(this.fd).columns : undefined;
  }

  /**
   * Writes a line, or drops it if too many bytes are already queued. Use this for lines that network traffic can cause
   * in unlimited numbers, such as logs.
   */
  offer(line: string): void {
    if (this.#isBounded && this.writableLength >= MOST_WAITING) this.droppedLines++;
    else this.write(line);
  }

  /**
   * Stops `offer` from dropping lines. Call this at shutdown, so that the lines about the last flows and the summaries
   * are all printed.
   */
  liftBound(): void {
    this.#isBounded = false;
    this.#reportDrops();
  }

  /** Resolves when all queued output has been written, or after `FLUSH_WAIT` if the reader has stalled. */
  async flush(): Promise<void> {
    if (this.writableLength === 0) return;
    await Promise.race([new Promise((resolve) => this.write('', resolve)), sleep(FLUSH_WAIT, null, { ref: false })]);
  }

  override _writev(entries: { chunk: Buffer }[], done: () => void): void {
    const bytes = Buffer.concat(entries.map(({ chunk }) => chunk));
    if (this.isFile) this.#writeFile(bytes, done);
    else this.#writeInThread(bytes, 1, done);
  }

  #reportDrops(): void {
    const lines = this.droppedLines - this.#reportedLines;
    this.#reportedLines = this.droppedLines;
    if (lines > 0) this.emit('dropped', lines);
  }

  #writeFile(bytes: Buffer, done: () => void): void {
    try {
      for (let at = 0; at < bytes.length; ) at += writeSync(this.fd, bytes, at);
    } catch (error) {
      process.nextTick(() => this.emit('error', error));
    }
    done();
  }

  #writeInThread(bytes: Buffer, retry: number, done: () => void): void {
    write(this.fd, bytes, (error, count) => {
      if (error?.code === 'EAGAIN') {
        setTimeout(() => this.#writeInThread(bytes, Math.min(2 * retry, LONGEST_RETRY), done), retry);
      } else if (error === null && count < bytes.length) {
        this.#writeInThread(bytes.subarray(count), 1, done);
      } else {
        if (error !== null) this.emit('error', error);
        done();
      }
    });
  }
}

function isSameFile(one: number, other: number): boolean {
  const [a, b] = [fstatSync(one), fstatSync(other)];
  return a.dev === b.dev && a.ino === b.ino;
}

export const stderr = new StandardStream(2);
/** If stdout and stderr lead to the same pipe or terminal, they share one stream, so that their lines stay in order. */
export const stdout = !stderr.isFile && isSameFile(1, 2) ? stderr : new StandardStream(1);

const nodeStdout = Object.getOwnPropertyDescriptor(process, 'stdout') as PropertyDescriptor;

/**
 * Replaces `process.stdout` and `process.stderr` with the streams above. Call this before anything else: Node reads
 * `process.stderr` whenever a socket closes, and that would create Node's own stream.
 */
export function replaceStandardStreams(): void {
  Object.defineProperties(process, { stdout: { get: () => stdout }, stderr: { get: () => stderr } });
  let hasCrashed = false;
  process.on('uncaughtExceptionMonitor', () => {
    hasCrashed = true;
  });
  // At exit, Node restores the original modes of each standard file descriptor that is still open. That would undo a
  // command's `stty` and disturb a pager, and Node aborts if the terminal has hung up. Closing them prevents this.
  // After a crash, stderr stays open so that Node can print the error.
  process.on('exit', () => {
    for (const fd of hasCrashed ? [0, 1] : [0, 1, 2]) closeSync(fd);
  });
}

/**
 * Restores and returns Node's own `process.stdout`, for `--capture -`. The capture is the only writer to stdout, and
 * tapkit must be able to exit when the capture's reader has stalled, which a blocked write in the thread pool would
 * prevent.
 */
export function useNodeStdout(): NodeJS.WriteStream {
  Object.defineProperty(process, 'stdout', nodeStdout);
  return process.stdout.on('error', () => {});
}
