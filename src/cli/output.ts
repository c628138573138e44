/** Results go to stdout and logs to stderr. Colour and progress appear only on a terminal. */

import type { Logger } from '../base/logger.js';
import { escapeControls } from './escapes.js';
import type { CommonOptions } from './flags/common.js';
import { createLogger } from './logger.js';
import { type StandardStream, stderr, stdout } from './process/streams.js';

export const enum ExitStatus {
  Success = 0,
  Failure = 1,
  WrongCall = 2,
}

const STYLES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33 };
const CLEAR_LINE = '\r\x1b[K';

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Erases the progress line from the terminal. */
export function clearProgress(): void {
  if (stderr.isTTY) stderr.write(CLEAR_LINE);
}

export function printFailure(error: unknown): void {
  clearProgress();
  stderr.write(`tapkit: ${messageOf(error)}\n`);
}

export class Output {
  readonly json: boolean;
  readonly logger: Logger;
  readonly stream: StandardStream;
  #inProgress = false;

  constructor(options: CommonOptions & { capture?: string }, stream?: StandardStream) {
    this.json = options.json === true;
    this.stream = stream ?? (options.capture === '-' ? stderr : stdout);
    this.logger = createLogger(options.logLevel, CLEAR_LINE);
    stderr.on('dropped', (lines) =>
      this.logger.warn({ lines }, `${lines} lines were dropped, as nothing was reading them`),
    );
  }

  /** Prints a line of text. It prints nothing with `--json`. */
  line(text = ''): void {
    if (!this.json) this.#write(text);
  }

  /** Prints a value as one line of JSON. It prints nothing without `--json`. */
  record(value: object): void {
    if (this.json) this.#write(escapeControls(JSON.stringify(value)));
  }

  /** Resolves when a write fails, which normally means that the reader of the pipe, such as `head`, has exited. */
  readerGone(): Promise<void> {
    return new Promise((resolve) => this.stream.once('error', () => resolve()));
  }

  /** Shows a progress line on stderr, if stderr is a terminal. The next line of output erases it. */
  progress(text: string): void {
    if (!stderr.isTTY) return;
    this.#inProgress = true;
    stderr.write(`${CLEAR_LINE}${text} …`);
  }

  style(style: keyof typeof STYLES, text: string): string {
    return this.stream.hasColors() ? `\x1b[${STYLES[style]}m${text}\x1b[0m` : text;
  }

  /** Prints a table whose first row is the heading. The first column is aligned left, and the others right. */
  table(rows: string[][]): void {
    const widths = rows[0].map((_, column) => Math.max(...rows.map((row) => row[column].length)));
    for (const [index, row] of rows.entries()) {
      const text = row
        .map((cell, at) => (at === 0 ? cell.padEnd(widths[at]) : cell.padStart(widths[at])))
        .join('  ')
        .trimEnd();
      this.line(index === 0 ? this.style('bold', text) : text);
    }
  }

  #write(text: string): void {
    if (this.#inProgress) stderr.write(CLEAR_LINE);
    this.#inProgress = false;
    this.stream.write(`${text}\n`);
  }
}
