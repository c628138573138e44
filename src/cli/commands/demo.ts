import type { Command } from 'commander';
import { formatRegistry } from '../../control/format-registry.js';
import { snapshotRegistry } from '../../control/snapshot.js';
import { mbufPool } from '../../mbuf/pool.js';
import { HOST_ADDRESS, STACK_ADDRESS } from '../host.js';
import { isolated } from '../isolate.js';
import { exitOnSignal, gigabits, Testbed } from '../measure/Testbed.js';
import type { CommonOptions } from '../options.js';
import { Output } from '../output.js';
import { replyLine } from '../ping-report.js';

const PINGS = 3;
const SECONDS = 1.5;

async function tour(output: Output) {
  const heading = (text: string) => output.line(`\n${output.style('bold', text)}`);
  await using testbed = new Testbed({ logger: output.logger });

  const stack = await testbed.stack();
  output.line(`tap0 is up in a private namespace: the stack is ${STACK_ADDRESS}, and Linux ${HOST_ADDRESS}.`);
  output.line(`Frames move by ${stack.io === 'uring' ? 'io_uring' : 'read and write'}.`);

  heading('Ping from the stack to Linux');
  const pings = [];
  while (pings.length < PINGS) {
    pings.push(await stack.ping());
    output.line(replyLine(pings[pings.length - 1]));
  }

  heading('Throughput of one TCP stream, at MTU 1500 with offloads');
  const timed = async (label: string, measure: typeof stack.sending) => {
    output.progress(label);
    const result = await measure(SECONDS);
    output.line(`${label.padEnd(36)}${output.style('green', gigabits(result).padStart(13))}`);
    return result;
  };
  const bridge = await timed('Linux to Linux, through the bridge', (await testbed.bridge()).throughput);
  const receiving = await timed('Linux to the stack', stack.receiving);
  const sending = await timed('The stack to Linux', stack.sending);

  heading('The registry');
  const registry = snapshotRegistry();
  output.line(formatRegistry(registry));
  return { io: stack.io, pings, bridge, stack: { receiving, sending }, registry };
}

async function demo(options: CommonOptions): Promise<void> {
  exitOnSignal();
  const output = new Output(options);
  const results = await tour(output);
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
