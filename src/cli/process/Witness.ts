import { type ChildProcessByStdio, spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { constants } from 'node:os';
import type { Readable, Writable } from 'node:stream';
import { findProgram } from '../../linux/programs.js';

/**
 * The witness's process name. It must not contain "tapkit", or `pkill tapkit` would signal the witness too and look
 * like a signal to the whole process group.
 */
const NAME = 'signal-witness';

export const ANY_SENDER = -1;

/**
 * A helper process in tapkit's process group that blocks every signal. Linux does not tell a process whether a signal
 * was sent to it alone or to its whole group. A signal to the group is also pending in the witness, so tapkit can ask
 * the witness. The program is native/programs/guest/witness.cc.
 */
export class Witness {
  #process: ChildProcessByStdio<Writable, Readable, null> | null = null;
  /** The callbacks of the queries that the witness has not answered yet, oldest first. */
  readonly #waiting: ((answer: boolean | null) => void)[] = [];

  /**
   * Starts the witness, which does not keep tapkit's event loop alive. This never rejects: if the process cannot be
   * started, `hasGot` resolves to null for every signal.
   */
  static async start(): Promise<Witness> {
    const witness = new Witness();
    try {
      await witness.#start();
    } catch {
      witness.close();
    }
    return witness;
  }

  /**
   * Resolves to whether the witness has also received `signal` from `sender`, or to null if the witness is not running.
   * `sender` is a process ID, 0 for the kernel, or `ANY_SENDER`.
   */
  async hasGot(signal: number, sender: number): Promise<boolean | null> {
    if (this.#process === null) return null;
    // The witness may be stopped, if SIGSTOP went to the whole group and SIGCONT only to tapkit.
    if (signal === constants.signals.SIGCONT) this.#process.kill('SIGCONT');
    this.#process.stdin.write(new Uint8Array(Int32Array.of(signal, sender).buffer));
    return this.#answer();
  }

  close(): void {
    // Keep tapkit alive until it has reaped the witness, because the init process of a container may not reap orphans.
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
    // The witness writes one byte unasked, as soon as it has blocked all signals.
    await this.#answer();
    for (const part of [child, child.stdin as Socket, child.stdout as Socket]) part.unref();
  }

  #answer(): Promise<boolean | null> {
    return new Promise((resolve) => this.#waiting.push(resolve));
  }
}
