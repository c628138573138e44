/** Processes and network namespaces that end with one measurement. It needs the power to make namespaces. */
import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { codedError } from '../../base/errors.js';
import { systemError } from '../../linux/errno.js';
import { findProgram, parseFailure } from '../../linux/programs.js';

export type Running = ChildProcess & { pid: number };

/** Milliseconds that a process gets to end by itself. */
const GRACE = 2000;

/** The path of tapkit-load, the program that makes and answers the traffic of a measurement. */
export const loadGenerator = () => findProgram('tapkit-load');

/** Runs a program to its end, and resolves to its stdout. */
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

/** Resolves to the first thing that a process prints, and rejects if it ends first. */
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

/** The network namespace of a process. */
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

  framesReceived(device: string): number {
    return Number(new RegExp(`${device}: *\\d+ +(\\d+)`).exec(readFileSync(`/proc/${this.pid}/net/dev`, 'utf8'))?.[1]);
  }

  #task(name: string, args: (string | number)[]): string[] {
    return [loadGenerator(), this.pid, name, ...args].map(String);
  }
}

export class Lab {
  readonly #children: ChildProcess[] = [];

  /** In a process group of its own, so that Ctrl-C reaches only us. It ends when we do. */
  start([file, ...args]: string[]): Running {
    const child = spawn(file, args, { detached: true });
    if (child.pid === undefined) throw codedError('ENOENT', `Cannot start ${file}`);
    child.stdout.resume();
    child.stderr.resume();
    this.#children.push(child);
    return Object.assign(child, { pid: child.pid });
  }

  /** A new network namespace, without IPv6. */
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

/** The time that a process's threads have run, in the kernel too. Not every kernel counts it in nanoseconds. */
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

export function peakMegabytes(pid: number): number {
  return (Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) * 1024) / 1e6;
}
