import type { Command } from 'commander';
import { createBridge } from '../../clients/bridge/Bridge.js';
import { formatRegistry } from '../../control/format-registry.js';
import { snapshotRegistry } from '../../control/snapshot.js';
import { BACK_END_NAMES } from '../../drivers/pump/back-ends.js';
import { openTap } from '../../drivers/tap/open.js';
import { mbufPool } from '../../mbuf/pool.js';
import { startServices } from '../../services/services.js';
import { createStack } from '../../sockets/Stack.js';
import type { CommonOptions } from '../flags/common.js';
import { Host, inLab, type Lab } from '../measure/Lab.js';
import { configure, FAR, NEAR, plugIn, reach, type Throughput, warmStream } from '../measure/links.js';
import { Output } from '../output.js';
import { replyLine } from '../ping-report.js';
import { isolated } from '../process/isolate.js';
import { exitOnSignal } from '../process/signals.js';

const PINGS = 3;
const SECONDS = 1.5;

async function tour(output: Output, lab: Lab, parts: AsyncDisposable[]) {
  const heading = (text: string) => output.line(`\n${output.style('bold', text)}`);
  const own = <Part extends AsyncDisposable>(part: Part): Part => {
    parts.unshift(part);
    return part;
  };
  const open = async (name: string) => own(await openTap({ name, logger: output.logger }));
  const here = new Host(lab, process.pid);
  const [card, linux] = [await open('tap0'), await lab.host()];
  const stack = own(await createStack(card.interface, { addresses: [`${FAR}/24`] }));
  own(await startServices(stack, ['discard', 'chargen']));
  await here.perform('move', card.name, linux.pid);
  await configure(linux, card.name, 'near');
  await reach(linux);
  output.line(`tap0 is up in a private namespace: the stack is ${FAR}, and Linux ${NEAR}.`);
  output.line(`Frames move by ${BACK_END_NAMES[card.backEnd]}.`);

  heading('Ping from the stack to Linux');
  const pings = [];
  while (pings.length < PINGS) {
    pings.push(await stack.ping(NEAR));
    output.line(replyLine(pings[pings.length - 1]));
  }

  heading('Throughput of one TCP stream, with CUBIC and offloads at MTU 1500');
  const timed = async (label: string, host: Host, way: 'send' | 'receive'): Promise<Throughput> => {
    output.progress(label);
    const { bitsPerSecond, cpuSecondsPerGigabyte } = await warmStream(host, way, SECONDS, [process.pid]);
    output.line(
      `${label.padEnd(36)}${output.style('green', `${(bitsPerSecond / 1e9).toFixed(2)} Gbit/s`.padStart(13))}`,
    );
    return { bitsPerSecond, cpuSecondsPerGigabyte };
  };
  own(createBridge([(await open('a0')).interface, (await open('b0')).interface]));
  const bridge = await timed('Linux to Linux, through the bridge', (await plugIn(lab, here)).near, 'send');
  const receiving = await timed('Linux to the stack', linux, 'send');
  const sending = await timed('The stack to Linux', linux, 'receive');
  output.line(output.style('dim', "That is one round. `tapkit bench` repeats it beside the kernel's veth."));

  heading('The registry');
  const registry = snapshotRegistry();
  output.line(formatRegistry(registry));
  return { io: card.backEnd, pings, bridge, stack: { receiving, sending }, registry };
}

async function demo(options: CommonOptions): Promise<void> {
  exitOnSignal();
  const output = new Output(options);
  // The parts are closed before the lab, because removing a host's namespace also destroys the devices in it.
  const parts: AsyncDisposable[] = [];
  const results = await inLab((lab) =>
    tour(output, lab, parts).finally(async () => {
      for (const part of parts) await part[Symbol.asyncDispose]();
    }),
  );
  const pool = mbufPool.stats();
  output.record({ ...results, pool });
  output.line(`The devices are gone, and ${pool.inUse.mbufs} mbufs are still in use.`);
}

export function defineDemo(program: Command): Command {
  return program
    .command('demo')
    .description('bring up tap0 in a private namespace, ping through the stack and measure throughput')
    .action((options: CommonOptions) => isolated(() => demo(options)));
}
