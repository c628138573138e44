/** Runs tapkit and its peers in turn, and writes JSON, a table and a chart. docs/benchmarks.md gives the method. */
import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { describeMachine, type Figures, interleave, measureStack, OUT, output, ROOT } from './lab.js';
import { chartOf, publish, type Results, tables } from './report/report.js';
import { CLIENTS, measureClient } from './suites/clients.js';
import {
  FORWARDERS,
  forwarderMeasures,
  measureAllocation,
  measureIdle,
  measureUnlikePorts,
} from './suites/forwarders.js';
import { GATEWAYS, gatewayMeasures, measureFlows, peerVersions } from './suites/gateways.js';
import { HTTP_SERVERS, measureHttp } from './suites/http.js';
import { EXCHANGES, measureExchanges, measurePath, PATHS } from './suites/matrix.js';
import { STACKS } from './suites/stacks.js';
import { measureStartup, PROGRAMS } from './suites/startup.js';
import { measureTunnel, TUNNELS } from './suites/tunnels.js';

const GO_PATH = '/usr/share/gocode';

const { values: flags } = parseArgs({
  options: {
    rounds: { type: 'string', default: '5' },
    seconds: { type: 'string', default: '2' },
    parts: {
      type: 'string',
      default: 'bridge,clients,tunnels,stack,http,gateways,flows,startup,costs,connections,paths,exchanges',
    },
    only: { type: 'string' },
    publish: { type: 'boolean', default: false },
  },
});
const [rounds, seconds] = [Number(flags.rounds), Number(flags.seconds)];
const parts = flags.parts.split(',');

function refuse(message: string): never {
  console.error(message);
  process.exit(2);
}

if (![rounds, seconds].every((value) => Number.isInteger(value) && value >= 1 && value <= 60)) {
  refuse('--rounds and --seconds take a whole number from 1 to 60');
}
if (process.getuid?.() !== 0) refuse('The benchmarks need root. `tapkit bench` needs none.');

function chosen<S extends { id: string }>(part: string, subjects: S[]): S[] {
  return subjects.filter(({ id }) => parts.includes(part) && (flags.only?.split(',').includes(id) ?? true));
}

async function buildPeers(): Promise<void> {
  await output(['cc', '-O2', '-o', `${OUT}/deny`, `${ROOT}test/system/support/deny.c`]);
  for (const file of readdirSync(`${ROOT}bench/peers`).filter((name) => name.endsWith('.c'))) {
    await output(['cc', '-O2', '-Wall', '-o', `${OUT}/${file.slice(0, -2)}`, `${ROOT}bench/peers/${file}`]);
  }
}

async function availableStacks() {
  const stacks = chosen('stack', STACKS);
  if (!stacks.some(({ id }) => id === 'netstack')) return stacks;
  if (!existsSync(`${GO_PATH}/src/gvisor.dev`)) {
    console.error('Leaving gVisor out; `apt-get install golang-go golang-gvisor-gvisor-dev` brings it in.');
    return stacks.filter(({ id }) => id !== 'netstack');
  }
  const go = ['env', 'GO111MODULE=off', `GOPATH=${GO_PATH}`, 'go'];
  await output([...go, 'build', '-o', `${OUT}/netstack`, `${ROOT}bench/peers/netstack.go`]);
  return stacks;
}

async function script(name: string, ...args: string[]): Promise<Figures> {
  return JSON.parse(
    await output(['unshare', '--net', process.execPath, '--expose-gc', `${OUT}/programs/${name}.js`, ...args]),
  );
}

function measure<S extends { name: string }>(
  subjects: S[],
  times: number,
  measures: ((subject: S) => Promise<Figures>)[],
) {
  return interleave(subjects, times, measures, (step, figures) => {
    const line = Object.entries(figures ?? {}).map(([key, value]) => `${key} ${value.toPrecision(3)}`);
    if (line.length > 0) console.error(`${step}: ${line.join(', ')}`);
  });
}

await buildPeers();
const stacks = await availableStacks();
const costs = chosen('costs', FORWARDERS.slice(0, 1));
const counts = (part: string) => (parts.includes(part) ? [{ name: '1000' }, { name: '10000' }] : []);
let seed = 0;
const gatewayPeers = parts.includes('gateways') ? await peerVersions() : '';
if (gatewayPeers !== '') console.error(`The gateway's peers are ${gatewayPeers}.`);
const results: Results = {
  machine: describeMachine(),
  rounds,
  seconds,
  gatewayPeers,
  bridge: await measure(chosen('bridge', FORWARDERS), rounds, forwarderMeasures(seconds)),
  clients: await measure(chosen('clients', CLIENTS), rounds, [
    (client) => measureClient(client, seconds),
    ({ command }) => measureAllocation(command?.(true).slice(1) ?? [], seconds),
  ]),
  tunnels: await measure(chosen('tunnels', TUNNELS), rounds, [(tunnel) => measureTunnel(tunnel, seconds)]),
  stack: await measure(stacks, rounds, [({ command }) => measureStack(command, seconds)]),
  http: await measure(chosen('http', HTTP_SERVERS), rounds, [(server) => measureHttp(server, seconds)]),
  gateways: await measure(chosen('gateways', GATEWAYS), rounds, gatewayMeasures(seconds)),
  flows: await measure(counts('flows'), Math.min(rounds, 5), [({ name }) => measureFlows(name)]),
  startup: await measure(chosen('startup', PROGRAMS), rounds, [measureStartup]),
  costs: await measure(costs, Math.min(rounds, 3), [
    () => script('model'),
    () => measureAllocation([`${OUT}/programs/library-bridge.js`], seconds),
    () => measureUnlikePorts(seconds),
    measureIdle,
    () => script('flood'),
  ]),
  connections: await measure(counts('connections'), Math.min(rounds, 3), [({ name }) => script('connections', name)]),
  paths: await measure(parts.includes('paths') ? PATHS : [], Math.min(rounds, 5), [
    (path) => measurePath(path, ++seed),
  ]),
  exchanges: await measure(parts.includes('exchanges') ? EXCHANGES : [], rounds, [() => measureExchanges(++seed)]),
};

const text = Object.values(tables(results)).filter(Boolean).join('\n\n');
writeFileSync(`${OUT}/results.json`, `${JSON.stringify(results, null, 2)}\n`);
writeFileSync(`${OUT}/results.md`, `${text}\n`);
writeFileSync(`${OUT}/results.svg`, chartOf(results));
if (flags.publish) writeFileSync(`${ROOT}docs/benchmarks.svg`, chartOf(publish(results, parts)));
console.log(`${text}\n\nWritten to bench/out/results.json, .md and .svg.`);
