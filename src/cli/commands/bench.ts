import { writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Command } from 'commander';
import { causedError, codeOf } from '../../base/errors.js';
import { addIoOptions, type CommonOptions, type IoFlags, integer, seconds } from '../flags/common.js';
import { describeMachine, drawChart } from '../measure/chart.js';
import { cpuSeconds, firstOutput, inLab } from '../measure/Lab.js';
import { CONGESTION_CONTROL, FAR, measureForwarder, measureStack } from '../measure/links.js';
import { figure, interleave, median, pairedRatio, type Samples } from '../measure/rounds.js';
import { messageOf, Output } from '../output.js';
import { isolated } from '../process/isolate.js';
import { exitOnSignal } from '../process/signals.js';

interface BenchFlags extends CommonOptions, IoFlags {
  duration: number;
  rounds: number;
  chart?: string;
}

const MODES = [
  { offload: true, suffix: 'Offload', title: 'With offloads' },
  { offload: false, suffix: 'Plain', title: 'Without offloads' },
];

/** The rows of the table: a label, the name of tapkit's figure, and the name of the veth figure to compare it with. */
const ROWS: [string, string, string | null][] = [
  ['Bridge: TCP, Gbit/s', 'gbit', 'gbit'],
  ['  CPU seconds a gigabyte', 'cpu', null],
  ['  64-byte frames, thousands a second', 'kiloframes', 'kiloframes'],
  ['  round trip, median µs', 'roundTrip', 'roundTrip'],
  ['  round trip, 99th percentile µs', 'roundTrip99', 'roundTrip99'],
  ['Stack: TCP receiving, Gbit/s', 'gbitReceiving', 'gbit'],
  ['  CPU seconds a gigabyte', 'cpuReceiving', null],
  ['Stack: TCP sending, Gbit/s', 'gbitSending', 'gbit'],
  ['  CPU seconds a gigabyte', 'cpuSending', null],
];

/** Returns the command line that starts another tapkit process with `args` and this run's I/O flags. */
function tapkit({ io, busyPoll }: IoFlags, offload: boolean, ...args: string[]): string[] {
  const flags = ['--io', io, ...(busyPoll ? ['--busy-poll'] : []), ...(offload ? [] : ['--no-offload'])];
  return [process.execPath, ...process.execArgv, process.argv[1], ...args, ...flags];
}

/** Starts a bridge, and returns its I/O back end and the fraction of one core that it uses without traffic. */
function measureIdle(flags: BenchFlags, offload: boolean): Promise<{ io: string; idleLoad: number }> {
  return inLab(async (lab) => {
    const bridge = (await lab.host()).start(tapkit(flags, offload, 'bridge', 'a0', 'b0', '--json'));
    const { io } = JSON.parse(await firstOutput(bridge));
    await sleep(200);
    const before = cpuSeconds(bridge.pid);
    await sleep(flags.duration * 500);
    return { io, idleLoad: (cpuSeconds(bridge.pid) - before) / (flags.duration / 2) };
  });
}

function measure(flags: BenchFlags, output: Output): Promise<Samples> {
  const { duration, rounds } = flags;
  const bridge = (offload: boolean) => tapkit(flags, offload, 'bridge', 'a0', 'b0');
  const stack = (offload: boolean) =>
    tapkit(flags, offload, 'up', '--address', `${FAR}/24`, '--serve', 'discard,chargen');
  const measures = MODES.map(({ offload, suffix }) => async ({ name }: { name: string }) => {
    if (name === 'veth') return measureForwarder(null, offload, duration);
    return {
      ...(await measureForwarder(bridge, offload, duration)),
      ...(await measureStack(stack(offload), duration, suffix)),
    };
  });
  return interleave([{ name: 'tapkit' }, { name: 'veth' }], rounds, measures, (step) => output.progress(step));
}

/** Returns the medians of one mode (with or without offloads), for the JSON output. */
function summarize({ tapkit: ours, veth }: Samples, suffix: string) {
  const of = (subject: Samples[string], key: string) => median(subject[`${key}${suffix}`]);
  const throughput = (way: string) => ({
    bitsPerSecond: 1e9 * of(ours, `gbit${way}`),
    cpuSecondsPerGigabyte: of(ours, `cpu${way}`),
  });
  const frames = (subject: Samples[string]) => ({
    roundTripMicroseconds: { median: of(subject, 'roundTrip'), p99: of(subject, 'roundTrip99') },
    framesPerSecond: 1e3 * of(subject, 'kiloframes'),
  });
  return {
    bridge: { ...throughput(''), ...frames(ours) },
    stack: { receiving: throughput('Receiving'), sending: throughput('Sending') },
    veth: { bitsPerSecond: 1e9 * of(veth, 'gbit'), ...frames(veth) },
  };
}

function printTable(output: Output, { tapkit: ours, veth }: Samples): void {
  const spread = (values: number[]) => `${figure(Math.min(...values))}–${figure(Math.max(...values))}`;
  for (const { title, suffix } of MODES) {
    const rows = ROWS.map(([label, key, beside]) => {
      const [values, theirs] = [ours[`${key}${suffix}`], veth[`${beside}${suffix}`]];
      const comparison = beside === null ? ['', ''] : [figure(median(theirs)), pairedRatio(values, theirs)];
      return [label, figure(median(values)), spread(values), ...comparison];
    });
    output.table([[title, 'tapkit', 'range', 'veth', 'tapkit ÷ veth'], ...rows]);
    output.line();
  }
}

function chartOf({ tapkit: ours, veth }: Samples): string {
  const panel = (title: string, unit: string, key: string, more: [string, number[]][] = []) => {
    const bars: [string, number[]][] = [['tapkit bridge', ours[key]], ...more, ["The kernel's veth", veth[key]]];
    return { title, unit, bars };
  };
  const panels = MODES.map(({ title, suffix }) =>
    panel(`TCP ${title.toLowerCase()}`, 'Gbit/s, more is better', `gbit${suffix}`, [
      ['tapkit stack, receiving', ours[`gbitReceiving${suffix}`]],
      ['tapkit stack, sending', ours[`gbitSending${suffix}`]],
    ]),
  );
  panels.push(panel('64-byte frames', 'thousands a second, more is better', 'kiloframesPlain'));
  panels.push(panel('Round trip, median', 'µs, less is better', 'roundTripPlain'));
  return drawChart("tapkit beside the kernel's veth", panels, describeMachine());
}

function writeChart(file: string, text: string, flag: 'a' | 'w'): void {
  try {
    writeFileSync(file, text, { flag });
  } catch (error) {
    throw causedError(codeOf(error), `Cannot write the chart: ${messageOf(error)}`, error);
  }
}

async function bench(flags: BenchFlags): Promise<void> {
  const { duration, rounds, chart } = flags;
  exitOnSignal();
  const output = new Output(flags);
  // Open the chart's file first, so that a wrong path fails before the measurements and not after them.
  if (chart !== undefined) writeChart(chart, '', 'a');
  const idle = [await measureIdle(flags, true), await measureIdle(flags, false)];
  const samples = await measure(flags, output);
  const runs = MODES.map(({ offload, suffix }, i) => ({ offload, ...idle[i], ...summarize(samples, suffix) }));
  const megabytes = Math.max(
    ...Object.entries(samples.tapkit).flatMap(([key, values]) => (key.startsWith('megabytes') ? values : [])),
  );
  const peakResidentBytes = Math.round(megabytes * 1e6);
  output.record({ duration, rounds, congestionControl: CONGESTION_CONTROL, runs, peakResidentBytes, samples });
  printTable(output, samples);
  output.line(`Medians of ${rounds} paired rounds of ${duration} s, with CUBIC at MTU 1500, on ${describeMachine()}.`);
  output.line(
    `I/O back end ${idle[0].io}; peak resident memory ${Math.round(megabytes)} MB; ${(100 * idle[0].idleLoad).toFixed(1)}% of a core when idle.`,
  );
  output.line("The kernel's veth joins the same two Linux hosts with no program between them.");
  if (chart !== undefined) writeChart(chart, chartOf(samples), 'w');
}

export function defineBench(program: Command): Command {
  const definition = program
    .command('bench')
    .description("compare the bridge and the stack with the kernel's veth, in private namespaces");
  return addIoOptions(definition)
    .option('--duration <seconds>', 'the length of each measurement', seconds(0.1, 60), 1.5)
    .option('--rounds <n>', 'how many times each measurement is made', integer(1, 60), 3)
    .option('--chart <file>', 'also write the results as an SVG chart')
    .action((flags: BenchFlags) => isolated(() => bench(flags)));
}
