/** Runs tapkit and its peers in turn, and writes JSON, a table and a chart. docs/benchmarks.md gives the method. */
import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, release } from 'node:os';
import { parseArgs } from 'node:util';
import { drawChart } from './chart.js';
import { CLIENTS, measureClient } from './clients.js';
import { FORWARDERS, forwarderMeasures, measureAllocation, measureIdle, measureUnlikePorts } from './forwarders.js';
import { type Figures, interleave, OUT, output, ROOT } from './lab.js';
import { measurePath, PATHS } from './matrix.js';
import { publish, type Results, tables } from './report.js';
import { measureStack, STACKS } from './stacks.js';
import { measureTunnel, TUNNELS } from './tunnels.js';

const GO_PATH = '/usr/share/gocode';

const { values: flags } = parseArgs({
  options: {
    rounds: { type: 'string', default: '7' },
    seconds: { type: 'string', default: '2' },
    parts: { type: 'string', default: 'bridge,clients,tunnels,stack,costs,connections,paths' },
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
if (process.getuid?.() !== 0) refuse('The benchmarks need root. `tapkit bench` measures tapkit alone, without.');

function chosen<S extends { id: string }>(part: string, subjects: S[]): S[] {
  return subjects.filter(({ id }) => parts.includes(part) && (flags.only?.split(',').includes(id) ?? true));
}

async function buildPeers(): Promise<void> {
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
  return JSON.parse(await output(['unshare', '--net', process.execPath, '--expose-gc', `${OUT}/${name}.js`, ...args]));
}

await buildPeers();
const stacks = await availableStacks();
const costs = chosen('costs', FORWARDERS.slice(0, 1));
const counts = parts.includes('connections') ? [{ name: '1000' }, { name: '10000' }] : [];
let seed = 0;
const results: Results = {
  machine: `${availableParallelism()} cores (${cpus()[0].model.trim()}), Linux ${release().split('-')[0]}, Node ${process.versions.node}`,
  rounds,
  seconds,
  bridge: await interleave(chosen('bridge', FORWARDERS), rounds, forwarderMeasures(seconds)),
  clients: await interleave(chosen('clients', CLIENTS), rounds, [
    (client) => measureClient(client, seconds),
    ({ command }) => measureAllocation(command?.(true).slice(1) ?? [], seconds),
  ]),
  tunnels: await interleave(chosen('tunnels', TUNNELS), rounds, [(tunnel) => measureTunnel(tunnel, seconds)]),
  stack: await interleave(stacks, rounds, [(stack) => measureStack(stack, seconds)]),
  costs: await interleave(costs, Math.min(rounds, 3), [
    () => script('model'),
    () => measureAllocation([`${OUT}/library-bridge.js`], seconds),
    () => measureUnlikePorts(seconds),
    measureIdle,
    () => script('flood'),
  ]),
  connections: await interleave(counts, Math.min(rounds, 3), [({ name }) => script('connections', name)]),
  paths: await interleave(parts.includes('paths') ? PATHS : [], Math.min(rounds, 5), [
    (path) => measurePath(path, ++seed),
  ]),
};

const text = Object.values(tables(results)).filter(Boolean).join('\n\n');
writeFileSync(`${OUT}/results.json`, `${JSON.stringify(results, null, 2)}\n`);
writeFileSync(`${OUT}/results.md`, `${text}\n`);
writeFileSync(`${OUT}/results.svg`, drawChart(results));
if (flags.publish) writeFileSync(`${ROOT}docs/benchmarks.svg`, drawChart(publish(results, parts)));
console.log(`${text}\n\nWritten to bench/out/results.json, .md and .svg.`);
