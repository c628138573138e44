/**
 * The command line's stdout and stderr. Node's own streams make a pipe non-blocking for every program that shares it, and
 * block the event loop on a terminal that is paused. These leave the descriptor's mode alone, and wait in a pool thread.
 */
import { closeSync, fstatSync, write, writeSync } from 'node:fs';
import { Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { isatty, WriteStream } from 'node:tty';

/** The bytes that may wait for a reader. Beyond them, the lines that are only offered are dropped. */
const MOST_WAITING = 4 << 20;
/** In milliseconds: the longest wait between tries on a pipe that another program has made non-blocking. */
const LONGEST_RETRY = 50;
/** In milliseconds: how long `flush` waits for a reader. */
const FLUSH_WAIT = 500;

/** Emits `error` for each write that fails, and `dropped` with a number of lines once its reader has caught up. */
export class StandardStream extends Writable {
  readonly isTTY: boolean;
  /** Of the lines that were offered. */
  droppedLines = 0;
  /** A file has no reader to wait for. Writing it at once keeps our lines in order with a command's. */
  readonly isFile: boolean;
  #reportedLines = 0;
  #isBounded = true;

  constructor(readonly fd: number) {
    super();
    this.isTTY = isatty(fd);
    this.isFile = fstatSync(fd).isFile();
    // A reader that has gone, such as `head`, is no reason to drop a device.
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

  /** Writes a line of a kind that traffic can cause without end, unless too much is waiting. */
  offer(line: string): void {
    if (this.#isBounded && this.writableLength >= MOST_WAITING) this.droppedLines++;
    else this.write(line);
  }

  /** For the end of the traffic: the lines about the last flows, and the summaries, are all kept. */
  liftBound(): void {
    this.#isBounded = false;
    this.#reportDrops();
  }

  /** Resolves when what was written has left, or when the reader seems to have stalled. */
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
/** One queue serves both if they lead to one pipe or terminal, so that their lines stay in order. */
export const stdout = !stderr.isFile && isSameFile(1, 2) ? stderr : new StandardStream(1);

const nodeStdout = Object.getOwnPropertyDescriptor(process, 'stdout') as PropertyDescriptor;

/** Call it first of all. Node itself reads `process.stderr` whenever a socket closes, which would open its own stream. */
export function replaceStandardStreams(): void {
  Object.defineProperties(process, { stdout: { get: () => stdout }, stderr: { get: () => stderr } });
  let hasCrashed = false;
  process.on('uncaughtExceptionMonitor', () => {
    hasCrashed = true;
  });
  // At exit Node puts back the modes that it found on each of these that is still open, which undoes a command's `stty`
  // and disturbs a pager. It also aborts if a terminal has hung up.
  process.on('exit', () => {
    for (const fd of hasCrashed ? [0, 1] : [0, 1, 2]) closeSync(fd);
  });
}

/** For a capture, which has stdout to itself, and must be able to give up a write when its reader has stalled. */
export function useNodeStdout(): NodeJS.WriteStream {
  Object.defineProperty(process, 'stdout', nodeStdout);
  return process.stdout.on('error', () => {});
}
