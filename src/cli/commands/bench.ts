import type { Command } from 'commander';
import { isolated } from '../isolate.js';
import { exitOnSignal, gigabits, Testbed } from '../measure/Testbed.js';
import { addIoOptions, type CommonOptions, type IoFlags, seconds } from '../options.js';
import { Output } from '../output.js';

interface BenchFlags extends CommonOptions, IoFlags {
  duration: number;
}

async function measure(output: Output, { duration, io, busyPoll }: BenchFlags, offload: boolean) {
  const step = <T>(what: string, run: (seconds: number) => Promise<T>) => {
    output.progress(`Offloads ${offload ? 'on' : 'off'}: ${what}`);
    return run(duration);
  };
  await using testbed = new Testbed({ offload, io, busyPoll, logger: output.logger });
  const [bridge, stack] = await step('starting', async () => [await testbed.bridge(), await testbed.stack()] as const);
  return {
    offload,
    io: bridge.io,
    bridge: {
      ...(await step('TCP through the bridge', bridge.throughput)),
      roundTripMicroseconds: await step('round trips', bridge.roundTrips),
      framesPerSecond: await step('64-byte frames', bridge.framesPerSecond),
    },
    stack: {
      receiving: await step('TCP to the stack', stack.receiving),
      sending: await step('TCP from the stack', stack.sending),
    },
    idleLoad: await step('idle', (time) => testbed.idleLoad(time)),
  };
}

type Run = Awaited<ReturnType<typeof measure>>;

const cpu = ({ cpuSecondsPerGigabyte }: Run['stack']['sending']) => `${cpuSecondsPerGigabyte.toFixed(2)} s`;

const ROWS: [string, (run: Run) => string][] = [
  ['Bridge: TCP', (run) => gigabits(run.bridge)],
  ['  CPU time a gigabyte', (run) => cpu(run.bridge)],
  ['  64-byte frames a second', (run) => Math.round(run.bridge.framesPerSecond).toLocaleString('en-US')],
  ['  round trip, median', (run) => `${run.bridge.roundTripMicroseconds.median.toFixed(0)} µs`],
  ['  round trip, 99th percentile', (run) => `${run.bridge.roundTripMicroseconds.p99.toFixed(0)} µs`],
  ['Stack: TCP, receiving', (run) => gigabits(run.stack.receiving)],
  ['  CPU time a gigabyte', (run) => cpu(run.stack.receiving)],
  ['Stack: TCP, sending', (run) => gigabits(run.stack.sending)],
  ['  CPU time a gigabyte', (run) => cpu(run.stack.sending)],
  ['CPU use when idle', (run) => `${(run.idleLoad * 100).toFixed(1)}%`],
];

async function bench(flags: BenchFlags): Promise<void> {
  exitOnSignal();
  const output = new Output(flags);
  const runs = [await measure(output, flags, true), await measure(output, flags, false)];
  const peakResidentBytes = process.resourceUsage().maxRSS * 1024;
  output.record({ duration: flags.duration, runs, peakResidentBytes });
  output.table([['', 'offloads on', 'offloads off'], ...ROWS.map(([label, cell]) => [label, ...runs.map(cell)])]);
  output.line(
    `\nMTU 1500, I/O back end ${runs[0].io}, peak resident memory ${Math.round(peakResidentBytes / 1e6)} MB.`,
  );
  output.line("The far ends are Node's sockets on Linux; they limit the frame rate and add to the round trip.");
}

export function defineBench(program: Command): Command {
  const definition = program
    .command('bench')
    .description('measure throughput, frames a second, latency and CPU time, in private namespaces');
  return addIoOptions(definition)
    .option('--duration <seconds>', 'the length of each measurement', seconds(0.1, 60), 1.5)
    .action((flags: BenchFlags) => isolated(() => bench(flags)));
}
