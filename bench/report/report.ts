/** The results as Markdown and as a chart, and their place in the docs. */
import { readFileSync, writeFileSync } from 'node:fs';
import { drawChart, figure, median, type Panel, ROOT, type Samples } from '../lab.js';
import { type Columns, compare, compareWithOne, markdown, medianText, ratioText } from './markdown.js';

type Part =
  | 'bridge'
  | 'clients'
  | 'tunnels'
  | 'stack'
  | 'http'
  | 'gateways'
  | 'flows'
  | 'startup'
  | 'costs'
  | 'connections'
  | 'paths'
  | 'exchanges';

export interface Results extends Record<Part, Samples> {
  machine: string;
  rounds: number;
  seconds: number;
  /** The versions of the gateway's peers. */
  gatewayPeers: string;
  /** For each part that was measured apart from the others, how and where. */
  methods?: Partial<Record<Part, string>>;
}

const BRIDGE_RATES = {
  gbitOffload: 'TCP with offloads, Gbit/s',
  firstOffload: 'The same in the first second',
  gbitPlain: 'TCP without offloads, Gbit/s',
  kiloframesPlain: '64-byte frames, thousands a second',
};
const BRIDGE_COSTS = {
  roundTripPlain: 'Round trip, median µs',
  roundTrip99Plain: '99th percentile',
  cpuOffload: 'CPU s/GB with offloads',
  cpuPlain: 'CPU s/GB without',
};
const STACK_COLUMNS = { gbitReceiving: 'Receiving, Gbit/s', gbitSending: 'Sending, Gbit/s' };
const HTTP_COLUMNS = {
  keepAlive: 'Requests a second, with keep-alive',
  connectionEach: 'With a new connection for each',
};
const GATEWAY_COLUMNS = {
  gbitOut: 'TCP from the guest, Gbit/s',
  gbitIn: 'TCP to the guest, Gbit/s',
  connections: 'New connections a second',
  connectionsCold: 'New connections in the first second',
  kiloechoes: 'Round trips, thousands a second',
  kilodatagrams: 'UDP echoes, thousands a second',
  megabytes: 'Peak resident MB',
};
const FLOW_COLUMNS = {
  openSeconds: 'Seconds to open them',
  closeSeconds: 'To close them',
  megabytes: 'Peak resident MB',
  descriptorsLeft: 'File descriptors leaked',
  mbufsLeft: 'mbufs leaked',
};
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
const [URING, READ_WRITE, VETH] = ['C, io_uring', 'C, read/write', 'Kernel veth (no forwarder)'];
const [NETSTACK, TAPKIT_RUN] = ['gVisor netstack (no offloads)', 'tapkit run'];
const [ON_STACK, ON_LOOPBACK] = ['On the stack', "On the kernel's loopback"];
const IN_DOCKER = 'tapkit, io_uring refused';
const BRIDGE_RATIOS: [string, string][] = [
  ['tapkit', URING],
  [IN_DOCKER, 'tapkit'],
];

/** The gateway with the best median for a figure, tapkit aside. */
function bestPeer(gateways: Samples, key: string): string | undefined {
  return Object.keys(gateways)
    .filter((name) => name !== TAPKIT_RUN && key in gateways[name])
    .sort((a, b) => median(gateways[a][key]) - median(gateways[b][key]))
    .at(key === 'megabytes' ? 0 : -1);
}

function compareWithBestPeers(gateways: Samples): string {
  const rows = Object.entries(GATEWAY_COLUMNS).flatMap(([key, label]) => {
    const peer = bestPeer(gateways, key);
    return peer === undefined ? [] : [[label, peer, ratioText(gateways[TAPKIT_RUN]?.[key], gateways[peer][key])]];
  });
  return markdown(['', 'The best peer', 'tapkit ÷ that peer'], rows);
}

function describeMethod({ rounds, machine }: Results): string {
  return `Medians of ${rounds} round${rounds === 1 ? '' : 's'} on ${machine}.`;
}

/** The method of the whole run, and then that of each of `parts` that was measured apart from it. */
function describeMethods(results: Results, parts?: Part[]): string {
  const apart = Object.entries(results.methods ?? {}).filter(([part]) => parts?.includes(part as Part) ?? true);
  const others = [...new Set(apart.flatMap(([, method]) => method ?? []))].map((method) => {
    const names = apart.filter((entry) => entry[1] === method).map(([part]) => `\`${part}\``);
    return `For ${new Intl.ListFormat('en').format(names)}: ${method.replace(/^M/, 'm')}`;
  });
  return [describeMethod(results), ...others].join(' ');
}

/** For each figure, the stack's median and its ratio to Linux's. */
function comparePaths(paths: Samples, figures: Columns): string {
  const cells = (linux: number[], stack: number[]) => [medianText(stack), ratioText(stack, linux)];
  return markdown(
    ['Path', ...Object.values(figures).flatMap((label) => [label, '÷ Linux'])],
    Object.entries(paths).map(([name, samples]) => [
      name,
      ...Object.keys(figures).flatMap((key) => cells(samples[`linux${key}`], samples[`stack${key}`])),
    ]),
  );
}

/** How the bytes that the stack puts on the wire compare with Linux's, over all paths. */
function describeOverhead(paths: Samples): string {
  const ratios = Object.values(paths).map(({ stackCost, linuxCost }) => median(stackCost) / median(linuxCost));
  if (ratios.length === 0) return '';
  const [least, most] = [Math.min(...ratios), Math.max(...ratios)].map((ratio) => ratio.toFixed(2));
  return `For each byte delivered, the stack sends between ${least} and ${most} times as many bytes as Linux does.`;
}

export function tables(results: Results): Record<string, string> {
  const { bridge, costs, connections, paths } = results;
  const costRows = Object.entries(COSTS).map(([key, label]) => [label, medianText(costs.tapkit?.[key])]);
  const peak = bridge.tapkit ? figure(Math.max(...bridge.tapkit.megabytesOffload)) : '';
  return {
    machine: describeMethods(results),
    headlineMethod: describeMethods(results, ['bridge', 'stack', 'http', 'gateways']),
    bridgeRates: compare(bridge, BRIDGE_RATES, BRIDGE_RATIOS),
    bridgeCosts: compare(bridge, BRIDGE_COSTS, BRIDGE_RATIOS),
    clients: compareWithOne(results.clients, CLIENT_COLUMNS, 'The built-in bridge'),
    tunnels: compareWithOne(results.tunnels, TUNNEL_COLUMNS, 'C, same offloads'),
    stack: compare(results.stack, STACK_COLUMNS, [['tapkit --no-offload', NETSTACK]]),
    http: compare(results.http, HTTP_COLUMNS, [[ON_STACK, ON_LOOPBACK]]),
    gatewayMethod: results.gatewayPeers && `The peers are ${results.gatewayPeers}.`,
    gateways: compare(results.gateways, GATEWAY_COLUMNS),
    gatewayRatios: compareWithBestPeers(results.gateways),
    flows: compare(results.flows, FLOW_COLUMNS, [['10000', '1000']]),
    startup: compareWithOne(results.startup, { milliseconds: 'Milliseconds' }, 'An empty program'),
    connections: markdown(
      Object.values(CONNECTION_COLUMNS),
      Object.values(connections).map((figures) =>
        Object.keys(CONNECTION_COLUMNS).map((key) => medianText(figures[key])),
      ),
    ),
    paths: comparePaths(paths, { Sending: 'Sending, Mbit/s', Receiving: 'Receiving, Mbit/s' }),
    pathsOverhead: describeOverhead(paths),
    exchanges: comparePaths(results.exchanges, { Mean: 'Mean, ms', Tail: '99th percentile, ms' }),
    costs: markdown(
      ['Cost', ''],
      [...costRows, ['A bridge at full load: peak resident MB', peak]].filter(([, text]) => text !== ''),
    ),
  };
}

/** The README's table. It leaves out the peers' own medians, whose quotient with ours is not the median ratio. */
function headline({ bridge, stack, http, gateways }: Results): string {
  const row = (label: string, unit: string, samples: Samples, key: string, [ours, theirs, peer = theirs]: string[]) => {
    const [a, b] = [ours, theirs].map((name) => samples[name]?.[key]);
    return [label, `${medianText(a)}${unit}`, peer, ratioText(a, b)];
  };
  const gateway = (label: string, unit: string, key: string) =>
    row(`Gateway, ${label}`, unit, gateways, key, [TAPKIT_RUN, bestPeer(gateways, key) ?? '']);
  const bridged = (label: string, unit: string, key: string) => {
    const isUringFaster = median(bridge[URING]?.[key] ?? []) >= median(bridge[READ_WRITE]?.[key] ?? []);
    const peer = isUringFaster ? [URING, 'C with io_uring'] : [READ_WRITE, 'C with read and write'];
    return row(`Bridge, ${label}`, unit, bridge, key, ['tapkit', ...peer]);
  };
  return markdown(
    ['What is measured', 'tapkit', 'The fastest peer', 'Times as fast (worst and best round)'],
    [
      bridged('TCP with offloads', ' Gbit/s', 'gbitOffload'),
      bridged('TCP without offloads', ' Gbit/s', 'gbitPlain'),
      bridged('64-byte frames', ' thousand a second', 'kiloframesPlain'),
      row('Stack, receiving TCP without offloads', ' Gbit/s', stack, 'gbitReceiving', [
        'tapkit --no-offload',
        NETSTACK,
        'gVisor',
      ]),
      row("Node's `http` on the stack", ' requests a second', http, 'keepAlive', [ON_STACK, ON_LOOPBACK, 'Loopback']),
      gateway('TCP from the guest', ' Gbit/s', 'gbitOut'),
      gateway('TCP to the guest', ' Gbit/s', 'gbitIn'),
      gateway('new connections', ' a second', 'connections'),
    ],
  );
}

export function chartOf({ bridge, machine }: Results): string {
  const shown = ['tapkit', URING, IN_DOCKER, READ_WRITE, 'vde_switch', 'socat', 'Node fs streams', VETH];
  const panel = (key: string, title: string, unit: string): Panel => ({
    title,
    unit,
    bars: shown.filter((name) => bridge[name]?.[key]).map((name) => [name, bridge[name][key]]),
  });
  const panels = [
    panel('gbitOffload', 'TCP with offloads', 'Gbit/s, more is better'),
    panel('gbitPlain', 'TCP without offloads', 'Gbit/s, more is better'),
    panel('kiloframesPlain', '64-byte frames', 'thousands a second, more is better'),
    panel('roundTripPlain', 'Round trip, median', 'µs, less is better'),
  ];
  return drawChart("tapkit's bridge against its peers", panels, machine);
}

/** Rewrites each table of a page that stands between its two marks. */
export function withFigures(page: string, results: Results): string {
  const texts: Record<string, string> = { ...tables(results), headline: headline(results) };
  const fill = (_: string, open: string, name: string, close: string) => `${open}\n${texts[name]}\n\n${close}`;
  return page.replace(/(<!-- (\w+) -->\n).*?(<!-- \/\2 -->)/gs, fill);
}

/** Makes the results those of the docs and the README. The parts that were not run keep their recorded figures. */
export function publish(measured: Results, parts: string[]): Results {
  const record = `${ROOT}docs/benchmarks.json`;
  const recorded: Results = JSON.parse(readFileSync(record, 'utf8'));
  const run = (Object.keys(measured) as Part[]).filter((key) => parts.includes(key));
  const isWhole = Object.entries(measured).every(([key, value]) => typeof value !== 'object' || parts.includes(key));
  const method = describeMethod(measured) === describeMethod(recorded) ? undefined : describeMethod(measured);
  const results: Results = isWhole
    ? measured
    : {
        ...recorded,
        ...Object.fromEntries(run.map((part) => [part, measured[part]])),
        gatewayPeers: (parts.includes('gateways') ? measured : recorded).gatewayPeers,
        methods: { ...recorded.methods, ...Object.fromEntries(run.map((part) => [part, method])) },
      };
  writeFileSync(record, `${JSON.stringify(results, null, 2)}\n`);
  for (const page of [`${ROOT}README.md`, `${ROOT}docs/benchmarks.md`]) {
    writeFileSync(page, withFigures(readFileSync(page, 'utf8'), results));
  }
  return results;
}
