import { once } from 'node:events';
import type { Command } from 'commander';
import { describeUndelivered } from '../../gateway/drain/report.js';
import { createGuest } from '../../gateway/public.js';
import { addon } from '../../linux/addon.js';
import { inheritedDescriptors, statusOf, statusOfSignal } from '../child.js';
import { addGatewayOptions, type GatewayFlags, gatewayDetails, gatewayOptions, printFlows } from '../gateway-flags.js';
import { Instance } from '../Instance.js';
import { deviceOptions } from '../options.js';
import { printFailure } from '../output.js';
import { stopSignal } from '../signals.js';
import { optimizeSooner } from '../warm-up.js';

function run([file, ...args]: string[], flags: GatewayFlags): Promise<void> {
  addon();
  const inherited = inheritedDescriptors();
  const instance = new Instance(flags, process.stderr);
  return instance.run(async () => {
    const options = gatewayOptions(flags, instance.output.logger);
    const guest = await createGuest({ ...deviceOptions(flags), ...options });
    const { gateway } = guest;
    instance.addCard(guest.card);
    instance.add(guest);
    instance.addCounted('gateway', gateway);
    await instance.startCapture();
    printFlows(gateway, flags);
    const early = await Promise.race([instance.stopped, null]);
    if (early !== null) {
      process.exitCode = statusOfSignal(early);
      return;
    }
    instance.announce(gatewayDetails(gateway, options));
    const child = guest.spawn(file, args, { stdio: [0, flags.capture === '-' ? 2 : 1, 2, ...inherited] });
    if (child.pid === undefined) await once(child, 'spawn');
    addon().forwardSignals(Number(child.pid));
    optimizeSooner();
    // A signal may have come just before. If the device fails, the command goes on without a network.
    instance.stopped.then((signal) => child.kill(signal), printFailure);
    process.exitCode = await statusOf(child);
    addon().forwardSignals(0);
    void stopSignal().then(() => gateway.close());
    const undelivered = await gateway.drain();
    await gateway.close();
    instance.summary = { undelivered };
    if (undelivered.flows > 0) instance.output.logger.warn({ undelivered }, describeUndelivered(undelivered));
  });
}

export function defineRun(program: Command): Command {
  // Only for this command, since the others take `--version` behind their names too.
  const isCalled = process.argv[2] === 'run';
  const definition = program
    .enablePositionalOptions(isCalled)
    .command('run')
    .description('run COMMAND behind a gateway, in a network namespace of its own, and exit as it does')
    .usage('[options] -- COMMAND...')
    .argument('<COMMAND...>', 'the program and its arguments')
    .passThroughOptions(isCalled);
  return addGatewayOptions(definition).action(run);
}
