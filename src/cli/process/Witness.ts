import { type ChildProcessByStdio, spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { constants } from 'node:os';
import type { Readable, Writable } from 'node:stream';
import { findProgram } from '../../linux/programs.js';

/** It leaves out "tapkit", since `pkill tapkit` must not look like a signal to the whole group. */
const NAME = 'signal-witness';

export const ANY_SENDER = -1;

/**
 * A second process in our process group, which blocks every signal. Linux does not tell a process whether a signal was
 * sent to it alone or to its group, but in the second case the witness has got the signal too.
 */
export class Witness {
  #process: ChildProcessByStdio<Writable, Readable, null> | null = null;
  /** Those who wait for an answer, in order. */
  readonly #waiting: ((answer: boolean | null) => void)[] = [];

  /** It never fails: a witness that cannot be started knows nothing. It does not keep the process alive. */
  static async start(): Promise<Witness> {
    const witness = new Witness();
    try {
      await witness.#start();
    } catch {
      witness.close();
    }
    return witness;
  }

  /** Resolves to whether the witness has got this signal from this sender too, or to null if it cannot be asked. */
  async hasGot(signal: number, sender: number): Promise<boolean | null> {
    if (this.#process === null) return null;
    // SIGSTOP may have stopped the whole group, and SIGCONT have come to us alone.
    if (signal === constants.signals.SIGCONT) this.#process.kill('SIGCONT');
    this.#process.stdin.write(new Uint8Array(Int32Array.of(signal, sender).buffer));
    return this.#answer();
  }

  close(): void {
    // The process stays until the witness is reaped, since a container's first process may reap no orphans.
    if (this.#process?.kill('SIGKILL')) this.#process.ref();
    this.#process = null;
    for (const resolve of this.#waiting.splice(0)) resolve(null);
  }

  async #start(): Promise<void> {
    const child = spawn(findProgram('tapkit-guest'), ['witness'], { argv0: NAME, stdio: ['pipe', 'pipe', 'ignore'] });
    this.#process = child;
    for (const part of [child, child.stdin, child.stdout]) part?.on('error', () => this.close());
    child.on('exit', () => this.close());
    child.stdout.on('data', (answers: Buffer) => {
      for (const answer of answers) this.#waiting.shift()?.(answer !== 0);
    });
    // The first answer says that the signals are blocked.
    await this.#answer();
    for (const part of [child, child.stdin as Socket, child.stdout as Socket]) part.unref();
  }

  #answer(): Promise<boolean | null> {
    return new Promise((resolve) => this.#waiting.push(resolve));
  }
}
