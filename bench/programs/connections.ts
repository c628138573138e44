/** Holds as many connections from Linux open on the stack as its argument says, and prints what each cost as JSON. */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { createStack, openTap } from 'tapkit';
import { requireOwnNamespace } from '../lab.js';

type Step = 'open' | 'echo' | 'close';

const SCRIPT = fileURLToPath(import.meta.url);
const WARM_UP = 5000;
const AT_ONCE = 50;
const ECHOES = 30_000;

/** Runs `job(0)` to `job(count - 1)`, a few at a time. */
async function inTurns(count: number, job: (index: number) => Promise<unknown>) {
  let next = 0;
  const worker = async () => {
    while (next < count) await job(next++);
  };
  await Promise.all(Array.from({ length: AT_ONCE }, worker));
}

/** The Linux side, in a process of its own. */
function client() {
  const sockets: Socket[] = [];
  const echo = (socket: Socket) => {
    socket.write('ping');
    return once(socket, 'data');
  };
  const steps: Record<Step, (count: number) => Promise<void>> = {
    open: (count) => inTurns(count, (i) => echo(sockets[sockets.push(connect(7 + (i % 4), '10.77.0.2')) - 1])),
    echo: (count) => inTurns(count, (i) => echo(sockets[i % sockets.length])),
    close: () => inTurns(sockets.length, () => once(sockets.splice(-1)[0].resetAndDestroy(), 'close')),
  };
  process.on('message', async ([step, count]: [Step, number]) => {
    await steps[step](count);
    process.send?.('done');
  });
}

async function memory() {
  for (let i = 0; i < 2; i++) await sleep(50, globalThis.gc?.());
  const { heapUsed, external, rss } = process.memoryUsage();
  return { live: heapUsed + external, rss };
}

async function measure(count: number) {
  requireOwnNamespace();
  const card = await openTap({ hostAddresses: ['10.77.0.1/24'] });
  const stack = await createStack(card.interface, { addresses: ['10.77.0.2/24'] });
  // Linux takes ever longer to find a free source port for one destination, so there are several.
  for (const port of [7, 8, 9, 10])
    stack.createServer((socket) => socket.on('error', () => {}).pipe(socket)).listen(port);
  const child = fork(SCRIPT, ['--client']).on('exit', (status) => status && process.exit(status));

  /** Microseconds for each of `times`: on the clock, and of the stack's CPU. */
  async function step(name: Step, times: number) {
    const start = performance.now();
    const cpu = process.cpuUsage();
    child.send([name, times]);
    await once(child, 'message');
    const { user, system } = process.cpuUsage(cpu);
    return { wall: Math.round((1000 * (performance.now() - start)) / times), cpu: Math.round((user + system) / times) };
  }

  for (let done = 0; done < WARM_UP; done += 500)
    for (const name of ['open', 'echo', 'close'] as const) await step(name, 500);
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

if (process.argv[2] === '--client') client();
else console.log(JSON.stringify(await measure(Number(process.argv[2]))));
