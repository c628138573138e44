import { constants } from 'node:os';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { SERVICE_NAMES, type ServiceName, startServices } from '../../services/services.js';
import { addHostOptions, type HostFlags } from '../flags/common.js';
import { withHost } from '../host.js';
import type { Instance } from '../Instance.js';
import { ExitStatus } from '../output.js';
import { Child } from '../process/Child.js';
import { type InheritedDescriptors, inheritedDescriptors } from '../process/descriptors.js';
import { endByInterrupt, isStopSignal } from '../process/signals.js';
import { Witness } from '../process/Witness.js';

interface UpFlags extends HostFlags {
  serve?: ServiceName[];
}

/** How long the command has to exit after a stop signal before it gets SIGKILL, in milliseconds. */
const GRACE_MS = 3000;

function parseServices(text: string, earlier: ServiceName[] = []): ServiceName[] {
  const names = text.split(',').map((word) => {
    const name = SERVICE_NAMES.find((known) => known === word.trim().toLowerCase());
    if (name === undefined) throw new InvalidArgumentError(`Choose from ${SERVICE_NAMES.join(', ')}.`);
    return name;
  });
  return [...new Set([...earlier, ...names])];
}

/** Runs the command until it exits. tapkit's exit status is the command's, or 0 if a signal asked tapkit to stop. */
async function runCommand(instance: Instance, command: string[], inherited: InheritedDescriptors, flags: UpFlags) {
  const [witness] = await Promise.all([Witness.start(), instance.output.stream.flush()]);
  const isCapturing = flags.capture === '-';
  const keepsStdout = isCapturing || instance.output.json;
  const child = new Child(command, { inherited, witness, stdout: isCapturing ? 2 : 1, keepsStdout });
  let isStopping = false;
  let failure: unknown = null;
  const stop = (signal: number | NodeJS.Signals | null) => {
    isStopping = true;
    if (signal !== null) child.kill(signal);
    setTimeout(() => child.kill('SIGKILL'), GRACE_MS).unref();
  };
  let interruptedAt = Number.NEGATIVE_INFINITY;
  child.on('signal', (signal, childHasIt, isFromTerminal) => {
    // Ctrl-C at the terminal does not start the SIGKILL timer, because a command such as a REPL handles it and
    // continues. If the command does exit within GRACE_MS, that counts as a requested stop.
    if (signal === constants.signals.SIGINT && isFromTerminal) interruptedAt = performance.now();
    else if (isStopSignal(signal)) stop(childHasIt ? null : signal);
  });
  instance.stopped.then(stop, (error) => {
    failure = error;
    stop('SIGTERM');
  });
  const { status, interrupt } = await child.ended;
  witness.close();
  isStopping ||= performance.now() - interruptedAt < GRACE_MS;
  if (failure !== null) throw failure;
  if (interrupt === 'group') endByInterrupt();
  else process.exitCode = isStopping ? ExitStatus.Success : status;
}

function up(name: string, command: string[], flags: UpFlags): Promise<void> {
  const inherited = command.length > 0 ? inheritedDescriptors() : null;
  return withHost(name, flags, async ({ instance, stack, addresses, hostAddresses }) => {
    const { output } = instance;
    const [card] = instance.cards;
    const services = flags.serve ?? [];
    instance.add(await startServices(stack, services, { logger: output.logger }));
    const learned = flags.dhcp ? { leases: stack.leases(), routes: stack.routes(), dns: stack.nameServers() } : {};
    instance.announce({ addresses, hostAddresses, services, ...learned });
    if (inherited !== null) return runCommand(instance, command, inherited, flags);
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
    .addOption(new Option('--dhcp', "get the stack's addresses by DHCP and SLAAC").conflicts('tun'))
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
