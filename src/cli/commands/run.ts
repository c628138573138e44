import { constants } from 'node:os';
import { type Command, InvalidArgumentError } from 'commander';
import { describeUndelivered } from '../../gateway/drain/report.js';
import { NAMESPACE } from '../../gateway/internals.js';
import { createGuest, type Guest } from '../../gateway/public.js';
import { addon } from '../../linux/addon.js';
import { controlsOfGateway } from '../controls.js';
import { deviceOptions, integer } from '../flags/common.js';
import { addGatewayOptions, type GatewayFlags, gatewayDetails, gatewayOptions } from '../flags/gateway.js';
import { printFlows } from '../flow-lines.js';
import { Instance } from '../Instance.js';
import { printFailure } from '../output.js';
import { Child, type ChildSetup } from '../process/Child.js';
import { inheritedDescriptors } from '../process/descriptors.js';
import { endByInterrupt, SIGNAL_STATUS, stopSignal } from '../process/signals.js';
import { stderr } from '../process/streams.js';
import { Witness } from '../process/Witness.js';
import { optimizeSooner } from '../process/warm-up.js';
import { DenialSummary } from '../rules/DenialSummary.js';
import { RuleRecorder } from '../rules/RuleRecorder.js';

interface RunFlags extends GatewayFlags {
  name?: string;
  hostPort?: number[];
}

function parseName(text: string): string {
  if (/^(?!\d+$)\w[\w.-]{0,63}$/.test(text)) return text;
  throw new InvalidArgumentError('Give up to 64 letters, digits, dots, dashes and underscores, and not only digits.');
}

/** Runs the command in the guest's namespace until it exits, and sets tapkit's exit status from the command's. */
async function runCommand(instance: Instance, guest: Guest, command: string[], setup: ChildSetup): Promise<void> {
  const namespace = guest[NAMESPACE];
  const words = namespace.commandLine(namespace.fd, command[0], command);
  const child = new Child(words, { ...setup, descriptors: [namespace.fd] });
  namespace.processes.add(child.pid);
  optimizeSooner();
  let wasInterrupted = false;
  // Forward a stop signal that arrived just before `Child` began to catch signals. If the device fails instead, print
  // the error and let the command continue without a network.
  instance.stopped.then((signal) => {
    wasInterrupted = signal === 'SIGINT';
    child.kill(signal);
  }, printFailure);
  const { status, signal, interrupt } = await child.ended;
  namespace.processes.delete(child.pid);
  if (interrupt !== null || (wasInterrupted && signal === constants.signals.SIGINT)) endByInterrupt();
  else process.exitCode = status;
}

function run(command: string[], flags: RunFlags): Promise<void> {
  addon();
  const inherited = inheritedDescriptors();
  const instance = new Instance(flags, stderr);
  return instance.run(async () => {
    const { logger } = instance.output;
    const options = gatewayOptions(flags, logger);
    const [guest, witness] = await Promise.all([
      createGuest({ ...deviceOptions(flags), ...options, hostPorts: flags.hostPort }),
      Witness.start(),
    ]);
    const { gateway } = guest;
    instance.addCard(guest.card);
    instance.add(guest);
    instance.addCounted('gateway', gateway);
    await instance.startCapture();
    instance.controls = controlsOfGateway(gateway);
    if (flags.name !== undefined) await instance.listen([flags.name]);
    printFlows(gateway, flags);
    const recorder = RuleRecorder.of(gateway, flags.recordRules, logger);
    const summary = new DenialSummary(gateway, options);
    const early = await Promise.race([instance.stopped, null]);
    if (early === 'SIGINT') endByInterrupt();
    else if (early !== null) process.exitCode = SIGNAL_STATUS + constants.signals[early];
    if (early !== null) return;
    instance.announce(gatewayDetails(gateway, options));
    await stderr.flush();
    const keepsStdout = flags.capture === '-';
    await runCommand(instance, guest, command, { inherited, witness, stdout: keepsStdout ? 2 : 1, keepsStdout });
    witness.close();
    void stopSignal().then(() => gateway.close());
    const undelivered = await gateway.drain();
    stderr.liftBound();
    await gateway.close();
    instance.summary = { undelivered, denied: summary.denials() };
    if (undelivered.flows > 0) logger.warn({ undelivered }, describeUndelivered(undelivered));
    for (const line of summary.lines()) logger.warn({}, line);
    recorder?.save(process.exitCode !== 0);
  });
}

export function defineRun(program: Command): Command {
  // Positional options leave the flags after COMMAND's first word to COMMAND. The setting affects the whole program, so
  // it is enabled only when `run` is called: the other commands also accept `--version` after their names.
  const isCalled = process.argv[2] === 'run';
  const definition = program
    .enablePositionalOptions(isCalled)
    .command('run')
    .description('run COMMAND behind a gateway, in a network namespace of its own, and exit as it does')
    .usage('[options] -- COMMAND...')
    .argument('<COMMAND...>', 'the program and its arguments')
    .option(
      '--host-port <port>',
      "forward TCP from the command's localhost:PORT to this machine's; repeatable",
      (text, earlier: number[] = []) => [...earlier, integer(1, 0xffff)(text)],
    )
    .option('--name <name>', 'let `tapkit impair`, `flows`, `stats` and `ioreg` reach this run by that name', parseName)
    .passThroughOptions(isCalled);
  return addGatewayOptions(definition).action(run);
}
