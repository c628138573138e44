import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { failure } from '../../base/errors.js';
import { SERVICE_NAMES, type ServiceName, startServices } from '../../services/services.js';
import { statusOf } from '../child.js';
import { withHost } from '../host.js';
import type { Instance } from '../Instance.js';
import { addHostOptions, type HostFlags } from '../options.js';
import { codeOf, ExitStatus } from '../output.js';

interface UpFlags extends HostFlags {
  serve?: ServiceName[];
}

/** How long a command gets to end by itself. */
const GRACE_MS = 3000;

function parseServices(text: string, earlier: ServiceName[] = []): ServiceName[] {
  const names = text.split(',').map((word) => {
    const name = SERVICE_NAMES.find((known) => known === word.trim().toLowerCase());
    if (name === undefined) throw new InvalidArgumentError(`Choose from ${SERVICE_NAMES.join(', ')}.`);
    return name;
  });
  return [...new Set([...earlier, ...names])];
}

/** Returns the command's status as a shell would, or success if we were told to stop. */
async function runCommand(instance: Instance, [file, ...args]: string[]): Promise<number> {
  const child = spawn(file, args, { stdio: ['inherit', instance.output.stream, 'inherit'] });
  await once(child, 'spawn').catch((error) => {
    throw failure(codeOf(error), `Cannot run ${file} (${codeOf(error)})`, 'Check that it is installed and on PATH.');
  });
  const ended = statusOf(child);
  let outcome: number | NodeJS.Signals = 'SIGTERM';
  try {
    outcome = await Promise.race([instance.stopped, ended]);
    return typeof outcome === 'number' ? outcome : ExitStatus.Success;
  } finally {
    if (typeof outcome === 'string' && child.kill(outcome)) {
      setTimeout(() => child.kill('SIGKILL'), GRACE_MS).unref();
      await ended;
    }
  }
}

function up(name: string, command: string[], flags: UpFlags): Promise<void> {
  return withHost(name, flags, async ({ instance, stack, addresses, hostAddresses }) => {
    const { output } = instance;
    const [card] = instance.cards;
    const services = flags.serve ?? [];
    instance.add(await startServices(stack, services, { logger: output.logger }));
    const learned = flags.dhcp ? { leases: stack.leases(), routes: stack.routes(), dns: stack.nameServers() } : {};
    instance.announce({ addresses, hostAddresses, services, ...learned });
    if (command.length > 0) {
      process.exitCode = await runCommand(instance, command);
      return;
    }
    output.line(`${output.style('bold', card.name)} is up (${instance.describe(card)})`);
    output.line(`  stack    ${[...addresses, card.mac].filter(Boolean).join('  ')}`);
    if (hostAddresses.length > 0) output.line(`  Linux    ${hostAddresses.join('  ')}`);
    if (services.length > 0) output.line(`  serving  ${services.join(', ')}`);
    await instance.runUntilStopped();
  });
}

export function defineUp(program: Command): Command {
  const definition = program
    .command('up')
    .description('open a device and run the stack on it, until a signal or the end of COMMAND')
    .usage('[options] [NAME] [-- COMMAND...]')
    .argument('[NAME...]', 'the device (default: tap0)');
  return addHostOptions(definition)
    .addOption(new Option('--dhcp', 'get the addresses by DHCP and from routers').conflicts('tun'))
    .option('--serve <list>', `run services, from ${SERVICE_NAMES.join(',')}`, parseServices)
    .action((words: string[], flags: UpFlags) => {
      // Commander hands over the words before and after `--` as one list.
      const dashes = process.argv.indexOf('--');
      const command = dashes < 0 ? [] : process.argv.slice(dashes + 1);
      const names = words.slice(0, words.length - command.length);
      if (names.length > 1) definition.error(`error: up takes one device name; put -- before the command ${names[1]}`);
      return up(names[0] ?? 'tap0', command, flags);
    });
}
