/** Processes and network namespaces that end with one measurement. */
import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const OUT = `${ROOT}bench/out`;
export const TAPKIT = [process.execPath, `${ROOT}dist/cli/main.js`];

export async function output(argv: string[]): Promise<string> {
  return (await promisify(execFile)(argv[0], argv.slice(1), { timeout: 120_000, maxBuffer: 1 << 26 })).stdout;
}

/** For a script that opens devices where it runs, which run.ts starts under `unshare`. */
export function requireOwnNamespace(): void {
  if (Object.keys(networkInterfaces()).some((name) => name !== 'lo'))
    throw new Error('Run this through `npm run bench`');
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

export interface Host {
  pid: number;
  start(argv: string[]): Running;
  run(argv: string[]): Promise<string>;
  sh(command: string): Promise<string>;
}

export type Running = ChildProcess & { pid: number };

export class Lab {
  readonly #children: ChildProcess[] = [];

  #start(argv: string[]): Running {
    const child = spawn(argv[0], argv.slice(1), { stdio: ['pipe', 'pipe', 'ignore'] });
    if (child.pid === undefined) throw new Error(`Cannot start ${argv[0]}`);
    child.stdout.resume();
    this.#children.push(child);
    return Object.assign(child, { pid: child.pid });
  }

  /** A new network namespace. IPv6 is off in it, so that a link carries only what is measured. */
  async host(): Promise<Host> {
    const setUp = 'echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6; ip link set lo up; echo; exec cat';
    const { pid, stdout } = this.#start(['unshare', '--net', 'sh', '-c', setUp]);
    if (stdout !== null) await once(stdout, 'data', { signal: AbortSignal.timeout(10_000) });
    const enter = ['nsenter', `--target=${pid}`, '--net'];
    return {
      pid,
      start: (argv) => this.#start([...enter, ...argv]),
      run: (argv) => output([...enter, ...argv]),
      sh: (command) => output([...enter, 'sh', '-c', command]),
    };
  }

  async close(): Promise<void> {
    for (const child of this.#children.reverse()) {
      if (child.kill('SIGKILL')) await once(child, 'exit');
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

/** The time that a process's threads have run, in the kernel too. */
export function cpuSeconds(pid: number): number {
  const threads = readdirSync(`/proc/${pid}/task`);
  const times = threads.map((id) => Number.parseInt(readFileSync(`/proc/${pid}/task/${id}/schedstat`, 'utf8'), 10));
  return times.reduce((sum, time) => sum + time, 0) / 1e9;
}

export function peakMegabytes(pid: number): number {
  return (Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) * 1024) / 1e6;
}

export type Figures = Record<string, number>;
/** Every round's value, by subject and then by figure. */
export type Samples = Record<string, Record<string, number[]>>;

/** Measures the subjects in turn, round after round, so that the machine's moods fall on all alike. */
export async function interleave<S extends { name: string }>(
  subjects: S[],
  rounds: number,
  measures: ((subject: S) => Promise<Figures>)[],
): Promise<Samples> {
  const samples: Samples = Object.fromEntries(subjects.map(({ name }) => [name, {}]));
  for (let round = 0; round < rounds; round++) {
    for (const measure of measures) {
      for (const subject of round % 2 === 0 ? subjects : subjects.toReversed()) {
        const figures = Object.entries(await measure(subject));
        for (const [key, value] of figures) {
          samples[subject.name][key] = [...(samples[subject.name][key] ?? []), Number(value.toPrecision(4))];
        }
        const line = figures.map(([key, value]) => `${key} ${value.toPrecision(3)}`).join(', ');
        if (line !== '') console.error(`round ${round + 1}/${rounds}, ${subject.name}: ${line}`);
      }
    }
  }
  return samples;
}

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}
