// Holds 1,000 and then 10,000 connections from Linux open on the stack, and prints what each one cost as JSON.
//
//   node bench/connections.js [COUNT…]
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { requireIsolation, runIsolated } from './isolate.js';

const SCRIPT = fileURLToPath(import.meta.url);
const WARM_UP = 5000;
const AT_ONCE = 50;
const ECHOES = 30_000;

/** Runs `job(0)` to `job(count - 1)`, a few at a time. */
async function inTurns(count, job) {
  let next = 0;
  const worker = async () => {
    while (next < count) await job(next++);
  };
  await Promise.all(Array.from({ length: AT_ONCE }, worker));
}

/** The Linux side, in a process of its own. */
function client() {
  const sockets = [];
  const echo = (socket) => {
    socket.write('ping');
    return once(socket, 'data');
  };
  const steps = {
    open: (count) => inTurns(count, (i) => echo(sockets[sockets.push(connect(7 + (i % 4), '10.77.0.2')) - 1])),
    echo: (count) => inTurns(count, (i) => echo(sockets[i % sockets.length])),
    close: () => inTurns(sockets.length, () => once(sockets.pop().resetAndDestroy(), 'close')),
  };
  process.on('message', async ([step, count]) => {
    await steps[step](count);
    process.send('done');
  });
}

async function memory() {
  for (let i = 0; i < 2; i++) await sleep(50, globalThis.gc());
  const { heapUsed, external, rss } = process.memoryUsage();
  return { live: heapUsed + external, rss };
}

async function measure(count) {
  requireIsolation();
  const { createStack, openTap } = await import('tapkit');
  const card = await openTap({ hostAddresses: ['10.77.0.1/24'] });
  const stack = await createStack(card.interface, { addresses: ['10.77.0.2/24'] });
  // Linux takes ever longer to find a free source port for one destination, so there are several.
  for (const port of [7, 8, 9, 10])
    stack.createServer((socket) => socket.on('error', () => {}).pipe(socket)).listen(port);
  const child = fork(SCRIPT, ['--client']).on('exit', (status) => status && process.exit(status));

  /** Microseconds for each of `times`: on the clock, and of the stack's CPU. */
  async function step(name, times) {
    const start = performance.now();
    const cpu = process.cpuUsage();
    child.send([name, times]);
    await once(child, 'message');
    const { user, system } = process.cpuUsage(cpu);
    return { wall: Math.round((1000 * (performance.now() - start)) / times), cpu: Math.round((user + system) / times) };
  }

  for (let done = 0; done < WARM_UP; done += 500) for (const name of ['open', 'echo', 'close']) await step(name, 500);
  const before = await memory();
  const open = await step('open', count);
  const after = await memory();
  const echo = await step('echo', Math.max(count, ECHOES));
  const held = stack.counters().tcp.connections;
  await step('close', count);
  child.disconnect();
  await stack.close();
  await card.close();
  return {
    connections: held,
    openMicroseconds: open.wall,
    openCpuMicroseconds: open.cpu,
    echoMicroseconds: echo.wall,
    echoCpuMicroseconds: echo.cpu,
    bytesPerConnection: Math.round((after.live - before.live) / count),
    residentMegabytes: Math.round(after.rss / 1e6),
  };
}

const args = process.argv.slice(2);
if (args[0] === '--client') {
  client();
} else if (args[0] === '--inside') {
  console.log(JSON.stringify(await measure(Number(args[1]))));
} else {
  const counts = args.length > 0 ? args : [1000, 10_000];
  console.log(
    JSON.stringify(
      counts.map((count) => runIsolated(SCRIPT, count)),
      null,
      2,
    ),
  );
}
