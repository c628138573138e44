import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { type ControlClient, findInstance } from '../../control/client.js';
import type { CommonOptions } from '../flags/common.js';
import { type InstanceCounters, totalDrops } from '../Instance.js';
import { Output } from '../output.js';
import { stopSignal } from '../process/signals.js';

const WATCH_INTERVAL_MS = 1000;
const HEADING = ['interface', 'frames/s in', 'frames/s out', 'Mbit/s in', 'Mbit/s out', 'drops/s'];

/** Prints counters as an indented list. An array element, such as an interface, gets its `name` as its heading. */
function list(output: Output, counters: object, indent: string): void {
  for (const [key, value] of Object.entries(counters)) {
    if (typeof value !== 'object' || value === null) {
      if (key !== 'name') output.line(`${`${indent}${key}`.padEnd(32)}${String(value).padStart(16)}`);
    } else if (Object.keys(value).length > 0) {
      output.line(indent === '' ? output.style('bold', key) : `${indent}${value.name ?? key}`);
      list(output, value, `${indent}  `);
    }
  }
}

function rates(before: InstanceCounters, after: InstanceCounters, seconds: number) {
  return after.interfaces.map((now, index) => {
    const then = before.interfaces[index];
    return {
      name: now.name,
      inputPacketsPerSecond: (now.inputPackets - then.inputPackets) / seconds,
      outputPacketsPerSecond: (now.outputPackets - then.outputPackets) / seconds,
      inputBitsPerSecond: ((now.inputBytes - then.inputBytes) * 8) / seconds,
      outputBitsPerSecond: ((now.outputBytes - then.outputBytes) * 8) / seconds,
      dropsPerSecond: (totalDrops(now) - totalDrops(then)) / seconds,
    };
  });
}

async function watch(output: Output, instance: ControlClient): Promise<void> {
  const sample = async () => ({ counters: (await instance.counters()) as InstanceCounters, at: performance.now() });
  const row = ([name, ...cells]: string[]) => name.padEnd(16) + cells.map((cell) => cell.padStart(13)).join('');
  const ending = new AbortController();
  void Promise.race([stopSignal(), output.readerGone()]).then(() => ending.abort());
  output.line(output.style('bold', row(HEADING)));
  for (let before = await sample(); ; ) {
    await sleep(WATCH_INTERVAL_MS, undefined, { signal: ending.signal }).catch(() => {});
    if (ending.signal.aborted) return;
    const after = await sample();
    const interfaces = rates(before.counters, after.counters, (after.at - before.at) / 1000);
    output.record({ interfaces });
    for (const rate of interfaces) {
      const frames = [rate.inputPacketsPerSecond, rate.outputPacketsPerSecond].map((value) => value.toFixed(0));
      const bits = [rate.inputBitsPerSecond, rate.outputBitsPerSecond].map((value) => (value / 1e6).toFixed(2));
      output.line(row([rate.name, ...frames, ...bits, rate.dropsPerSecond.toFixed(0)]));
    }
    before = after;
  }
}

async function stats(name: string | undefined, flags: CommonOptions & { watch?: boolean }): Promise<void> {
  const output = new Output(flags);
  const instance = await findInstance(name);
  if (flags.watch) return watch(output, instance);
  const counters = await instance.counters();
  output.record(counters);
  list(output, counters, '');
}

export function defineStats(program: Command): Command {
  return program
    .command('stats')
    .description('show the counters of a running instance, with drops by reason')
    .argument('[NAME]', 'a device of the instance, the --name of a run, or a process id (default: the only instance)')
    .option('--watch', 'show rates every second, until a signal')
    .action(stats);
}
