/** The results as Markdown, and their place in the docs. */
import { readFileSync, writeFileSync } from 'node:fs';
import { median, ROOT, type Samples } from './lab.js';

export interface Results {
  machine: string;
  rounds: number;
  seconds: number;
  bridge: Samples;
  clients: Samples;
  tunnels: Samples;
  stack: Samples;
  costs: Samples;
  connections: Samples;
  paths: Samples;
}

/** Three significant digits. */
export function figure(value: number): string {
  return value >= 1000 ? Math.round(value).toLocaleString('en-US') : value === 0 ? '0' : value.toPrecision(3);
}

export function medianOf(samples: Samples, subject: string, key: string): number | undefined {
  const values = samples[subject]?.[key];
  return values && median(values);
}

export const BRIDGE_COLUMNS = {
  gbitOffload: 'TCP with offloads, Gbit/s',
  gbitPlain: 'TCP without, Gbit/s',
  kiloframes: '64-byte frames, thousands a second',
  roundTrip: 'Round trip, median µs',
  roundTrip99: 'Round trip, 99th percentile µs',
  roundTripPaused: 'Round trip after a pause, median µs',
  cpuOffload: 'CPU s/GB with offloads',
  cpuPlain: 'CPU s/GB without',
};
const STACK_COLUMNS = { receiving: 'Receiving, Gbit/s', sending: 'Sending, Gbit/s' };
const CLIENT_COLUMNS = {
  gbit: 'TCP, Gbit/s',
  cpu: 'CPU s/GB',
  bytesPerFrame: 'Heap bytes a frame',
  bytesCopied: 'Bytes copied in all',
};
const TUNNEL_COLUMNS = { gbit: 'TCP, Gbit/s', cpu: 'CPU s/GB, both ends', megabytes: 'Peak resident MB' };
const COSTS = {
  modelNanoseconds: 'The object model alone, on the in-memory pair: nanoseconds a frame',
  bytesPerFrame: 'Bridging two TAP devices: bytes of JavaScript heap allocated a frame',
  bytesCopied: 'Bridging two TAP devices: bytes copied in all',
  gbitSegmented: 'TCP from an offloading port to a plain one: Gbit/s',
  gbitMerged: 'TCP from a plain port to an offloading one: Gbit/s',
  floodMegabytes:
    'The stack, serving a client after 100,000 each of malformed frames, SYNs and stray fragments: peak resident MB',
  idleMilliseconds: 'An idle bridge: milliseconds of CPU time in 10 seconds',
};
const CONNECTION_COLUMNS = {
  connections: 'Open connections',
  openMicroseconds: 'µs to open one',
  echoMicroseconds: 'µs an echo',
  bytesPerConnection: 'Bytes each',
  residentMegabytes: 'Resident MB',
};
const BRIDGE_RATIOS = [
  ['tapkit', 'C, io_uring'],
  ['tapkit --busy-poll', 'C, io_uring'],
  ['tapkit', 'C, read/write'],
];
const STACK_RATIOS = ['tapkit', 'tapkit, plain `data` and `write`', 'tapkit --no-offload'].map((ours) => [
  ours,
  'gVisor netstack (no offloads)',
]);

function markdown(heading: string[], rows: string[][]): string {
  if (rows.length === 0) return '';
  const rule = heading.map((_, column) => (column === 0 ? '---' : '---:'));
  return [heading, rule, ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

function compare(
  samples: Samples,
  columns: Record<string, string>,
  ratios: string[][],
  subjects = Object.keys(samples),
) {
  const row = (name: string, cell: (key: string) => number | undefined, format: (value: number) => string) => [
    name,
    ...Object.keys(columns)
      .map(cell)
      .map((value) => (value === undefined || Number.isNaN(value) ? '' : format(value))),
  ];
  const ratioRow = ([ours, theirs]: string[]) =>
    row(
      `**${ours} ÷ ${theirs}**`,
      (key) => Number(medianOf(samples, ours, key)) / Number(medianOf(samples, theirs, key)),
      (ratio) => `**${ratio.toFixed(2)}**`,
    );
  return markdown(
    ['', ...Object.values(columns)],
    [
      ...subjects.map((subject) => row(subject, (key) => medianOf(samples, subject, key), figure)),
      ...ratios.filter((pair) => pair.every((name) => name in samples)).map(ratioRow),
    ],
  );
}

/** The median and the range of the ratio within a round. */
function pairedRatio(ours: number[], theirs: number[]): string {
  const ratios = ours.map((value, round) => value / theirs[round]);
  const [middle, least, most] = [median(ratios), Math.min(...ratios), Math.max(...ratios)].map((r) => r.toFixed(2));
  return `**${middle}** (${least}–${most})`;
}

/** Each subject's medians, and its throughput against that of `peer`. */
function compareWithOne(samples: Samples, columns: Record<string, string>, peer: string): string {
  return markdown(
    ['', ...Object.values(columns), `TCP ÷ ${peer.replace('The', 'the')}`],
    Object.entries(samples).map(([name, figures]) => [
      name,
      ...Object.keys(columns).map((key) => (key in figures ? figure(median(figures[key])) : '')),
      name === peer || !(peer in samples) ? '' : pairedRatio(figures.gbit, samples[peer].gbit),
    ]),
  );
}

/** For each figure: Linux's median, the stack's, and their ratio. */
function comparePaths(paths: Samples, figures: Record<string, string>): string {
  const cells = (linux: number[], stack: number[]) => [
    figure(median(linux)),
    figure(median(stack)),
    pairedRatio(stack, linux),
  ];
  return markdown(
    ['Path', ...Object.values(figures).flatMap((label) => [`Linux: ${label}`, 'tapkit', 'tapkit ÷ Linux'])],
    Object.entries(paths).map(([name, samples]) => [
      name,
      ...Object.keys(figures).flatMap((key) => cells(samples[`linux${key}`], samples[`stack${key}`])),
    ]),
  );
}

export function tables({
  machine,
  rounds,
  seconds,
  bridge,
  clients,
  tunnels,
  stack,
  costs,
  connections,
  paths,
}: Results): Record<string, string> {
  const costRows = Object.entries(COSTS).map(([key, label]) => [label, medianOf(costs, 'tapkit', key)] as const);
  const peak = bridge.tapkit?.megabytes && Math.max(...bridge.tapkit.megabytes);
  return {
    machine: `Medians of ${rounds} interleaved rounds of ${seconds} seconds, at MTU 1500, on ${machine}.`,
    bridge: compare(bridge, BRIDGE_COLUMNS, BRIDGE_RATIOS),
    clients: compareWithOne(clients, CLIENT_COLUMNS, 'The built-in bridge'),
    tunnels: compareWithOne(tunnels, TUNNEL_COLUMNS, 'C, same offloads'),
    stack: compare(stack, STACK_COLUMNS, STACK_RATIOS),
    connections: markdown(
      Object.values(CONNECTION_COLUMNS),
      Object.keys(connections).map((count) =>
        Object.keys(CONNECTION_COLUMNS).map((key) => figure(Number(medianOf(connections, count, key)))),
      ),
    ),
    pathsSending: comparePaths(paths, { Sending: 'goodput, Mbit/s', Cost: 'bytes sent a byte' }),
    pathsReceiving: comparePaths(paths, { Receiving: 'goodput, Mbit/s' }),
    costs: markdown(
      ['Cost', ''],
      [...costRows, ['A bridge at full load: peak resident MB', peak] as const].flatMap(([label, value]) =>
        value === undefined ? [] : [[label, figure(value)]],
      ),
    ),
  };
}

/** Rewrites each table of a page that stands between its two marks. */
export function withFigures(page: string, results: Results): string {
  const { gbitOffload, gbitPlain, kiloframes, roundTrip, cpuOffload } = BRIDGE_COLUMNS;
  const columns = { gbitOffload, gbitPlain, kiloframes, roundTrip, cpuOffload };
  const headline = compare(results.bridge, columns, [BRIDGE_RATIOS[0], BRIDGE_RATIOS[2]], BRIDGE_RATIOS[0]);
  const texts: Record<string, string> = { ...tables(results), headline };
  const fill = (_: string, open: string, name: string, close: string) => `${open}\n${texts[name]}\n\n${close}`;
  return page.replace(/(<!-- (\w+) -->\n).*?(<!-- \/\2 -->)/gs, fill);
}

/** Makes the results those of the docs and the README. The parts that were not run keep their recorded figures. */
export function publish(measured: Results, parts: string[]): Results {
  const record = `${ROOT}docs/benchmarks.json`;
  const recorded: Results = JSON.parse(readFileSync(record, 'utf8'));
  const kept = Object.entries(recorded).filter(([key, value]) => typeof value === 'object' && !parts.includes(key));
  const sameMethod = (['machine', 'rounds', 'seconds'] as const).every((key) => measured[key] === recorded[key]);
  if (kept.length > 0 && !sameMethod) throw new Error('The recorded run had another machine or length; run all parts');
  const results = { ...measured, ...Object.fromEntries(kept) };
  writeFileSync(record, `${JSON.stringify(results, null, 2)}\n`);
  for (const page of [`${ROOT}README.md`, `${ROOT}docs/benchmarks.md`]) {
    writeFileSync(page, withFigures(readFileSync(page, 'utf8'), results));
  }
  return results;
}
