import { type ChildProcess, spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { codedError, failure } from '../../base/errors.js';
import type { PeerTasks } from './peer-tasks.js';

export type PeerReply<T> = { result: T } | { code: string; message: string };

/** Beside the command line's own file in the bundle. */
const SCRIPT = fileURLToPath(new URL('peer-main.js', import.meta.url));
const PATIENCE_MS = 20_000;

/** A Linux host for measurements: a Node process in a network namespace of its own, which ends when we do. */
export class Peer {
  readonly #child: ChildProcess;
  readonly #ended: Promise<unknown>;

  constructor(unshareFlags = ['--net']) {
    // In a process group of its own, so that Ctrl-C reaches only us.
    this.#child = spawn('unshare', [...unshareFlags, process.execPath, SCRIPT], {
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
      detached: true,
    });
    this.#ended = new Promise((resolve) => this.#child.on('exit', resolve).on('error', resolve));
  }

  /** Has the peer do one task. Only one may be under way. */
  async run<K extends keyof PeerTasks>(
    task: K,
    ...args: Parameters<PeerTasks[K]>
  ): Promise<Awaited<ReturnType<PeerTasks[K]>>> {
    const longest = PATIENCE_MS + 1000 * Number(args.find((value) => typeof value === 'number') ?? 0);
    const timer = setTimeout(() => this.#child.kill('SIGKILL'), longest);
    const reply = await Promise.race([
      new Promise<PeerReply<Awaited<ReturnType<PeerTasks[K]>>>>((resolve) => {
        this.#child.once('message', resolve).send({ task, args });
      }),
      this.#ended.then(() => null),
    ]).finally(() => clearTimeout(timer));
    if (reply === null) {
      throw failure('EPIPE', `The measuring process gave no answer to "${task}"`, 'Run `tapkit doctor`.');
    }
    if ('result' in reply) return reply.result;
    throw codedError(reply.code, reply.message);
  }

  async close(): Promise<void> {
    this.#child.kill('SIGKILL');
    await this.#ended;
  }
}
