/**
 * Creates the processes and network namespaces of one measurement, and removes them afterwards. The calling process
 * must be allowed to create network namespaces.
 */
import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { codedError } from '../../base/errors.js';
import { systemError } from '../../linux/errno.js';
import { findProgram, parseFailure } from '../../linux/programs.js';

export type Running = ChildProcess & { pid: number };

/** How long a process has to exit after SIGTERM before it gets SIGKILL, in milliseconds. */
const GRACE = 2000;

/** Returns the path of tapkit-load, the program that generates and answers the traffic of a measurement. */
export const loadGenerator = () => findProgram('tapkit-load');

/** Runs a program until it exits, and resolves to its stdout. */
export async function output([file, ...args]: string[]): Promise<string> {
  try {
    return (await promisify(execFile)(file, args, { timeout: 120_000, maxBuffer: 1 << 26 })).stdout;
  } catch (error) {
    const failed = parseFailure((error as { stderr?: string }).stderr ?? '');
    throw failed === null ? error : systemError(failed.result, failed.step);
  }
}

/** Repeats `step` until it succeeds, for ten seconds at most. */
export async function retry<T>(step: () => Promise<T>): Promise<T> {
  for (const deadline = Date.now() + 10_000; Date.now() < deadline; await sleep(20)) {
    try {
      return await step();
    } catch {
      // The last try, below, reports the failure.
    }
  }
  return step();
}

/** Resolves to the first chunk that a process writes to stdout. Rejects if the process exits without writing any. */
export async function firstOutput(running: Running): Promise<string> {
  let complaint = '';
  running.stderr?.on('data', (text) => {
    complaint = `${complaint}${text}`.slice(-2000);
  });
  const printed = await new Promise((resolve) => {
    running.once('close', () => resolve(null)).stdout?.once('data', resolve);
  });
  if (printed !== null) return String(printed);
  const failed = parseFailure(complaint);
  if (failed !== null) throw systemError(failed.result, failed.step);
  throw codedError('EPIPE', complaint.trim().replace(/^tapkit: /, '') || 'A measuring process has ended early');
}

/** A simulated Linux host: the network namespace of the process `pid`. Its methods run programs in that namespace. */
export class Host {
  constructor(
    private readonly lab: Lab,
    readonly pid: number,
  ) {}

  start(argv: string[]): Running {
    return this.lab.start(this.#task('exec', argv));
  }

  run(argv: string[]): Promise<string> {
    return output(this.#task('exec', argv));
  }

  sh(command: string): Promise<string> {
    return this.run(['sh', '-c', command]);
  }

  /** Runs one of the tasks in native/programs/load/main.cc, and resolves to its result. */
  async perform<Result = void>(task: string, ...args: (string | number)[]): Promise<Result> {
    return JSON.parse((await output(this.#task(task, args))) || '{}');
  }

  /** Starts a server task of native/programs/load/main.cc, by default discard and chargen. Resolves when it listens. */
  async serve(task = 'serve', ...args: string[]): Promise<void> {
    await firstOutput(this.lab.start(this.#task(task, args)));
  }

  /** Returns the number of frames that `device` has received, or NaN if this host has no such device. */
  framesReceived(device: string): number {
    return Number(new RegExp(`${device}: *\\d+ +(\\d+)`).exec(readFileSync(`/proc/${this.pid}/net/dev`, 'utf8'))?.[1]);
  }

  #task(name: string, args: (string | number)[]): string[] {
    return [loadGenerator(), this.pid, name, ...args].map(String);
  }
}

/** Owns the processes of one measurement. Closing the lab terminates them, which also removes their namespaces. */
export class Lab {
  readonly #children: ChildProcess[] = [];

  /**
   * Starts a process that runs until the lab closes. It gets its own process group, so that Ctrl-C does not reach it.
   */
  start([file, ...args]: string[]): Running {
    const child = spawn(file, args, { detached: true });
    if (child.pid === undefined) throw codedError('ENOENT', `Cannot start ${file}`);
    child.stdout.resume();
    child.stderr.resume();
    this.#children.push(child);
    return Object.assign(child, { pid: child.pid });
  }

  /** Creates a host in a new network namespace, with IPv6 disabled. */
  async host(): Promise<Host> {
    const holder = this.start([loadGenerator(), 'host']);
    await firstOutput(holder);
    return new Host(this, holder.pid);
  }

  async close(): Promise<void> {
    for (const child of this.#children.splice(0).reverse()) {
      const timer = setTimeout(() => child.kill('SIGKILL'), GRACE);
      if (child.kill()) await once(child, 'exit');
      clearTimeout(timer);
    }
  }
}

export async function inLab<T>(work: (lab: Lab) => Promise<T>): Promise<T> {
  const lab = new Lab();
  try {
    return await work(lab);
  } finally {
    await lab.close();
  }
}

/**
 * Returns the CPU time of all of a process's threads in seconds, user and system time together. It uses the nanosecond
 * counts in `schedstat`, and falls back on the clock ticks in `stat` on kernels that lack them.
 */
export function cpuSeconds(pid: number): number {
  const read = (path: string) => readFileSync(`/proc/${pid}/${path}`, 'utf8');
  try {
    const threads = readdirSync(`/proc/${pid}/task`);
    return threads.reduce((sum, id) => sum + Number.parseInt(read(`task/${id}/schedstat`), 10), 0) / 1e9;
  } catch {
    const [user, system] = read('stat').replace(/.*\) /s, '').split(' ').slice(11, 13);
    return (Number(user) + Number(system)) / 100;
  }
}

/** Returns the peak resident memory of a process, in units of 1,000,000 bytes. */
export function peakMegabytes(pid: number): number {
  return (Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) * 1024) / 1e6;
}
