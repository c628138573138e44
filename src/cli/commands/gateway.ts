import type { Command } from 'commander';
import { createGateway } from '../../gateway/public.js';
import { formatEndpoint } from '../../wire/endpoint.js';
import { controlsOfGateway } from '../controls.js';
import { addGatewayOptions, type GatewayFlags, gatewayDetails, gatewayOptions } from '../flags/gateway.js';
import { printFlows } from '../flow-lines.js';
import { Instance } from '../Instance.js';
import { openPort } from '../ports/open.js';
import { PORT_HELP, parsePortSpec } from '../ports/spec.js';
import { optimizeSooner } from '../process/warm-up.js';
import { RuleRecorder } from '../rules/RuleRecorder.js';

function gateway(port: string, flags: GatewayFlags): Promise<void> {
  const spec = parsePortSpec(port);
  const instance = new Instance(flags);
  const { output } = instance;
  return instance.run(async () => {
    const options = gatewayOptions(flags, output.logger);
    const card = await openPort(instance, spec, flags);
    await instance.observe();
    const running = instance.addCounted('gateway', await createGateway(card.interface, options));
    instance.controls = controlsOfGateway(running);
    printFlows(running, flags);
    const recorder = RuleRecorder.of(running, flags.recordRules, output.logger);
    optimizeSooner();
    instance.announce(gatewayDetails(running, options));
    output.line(`A gateway is on ${output.style('bold', spec.text)} (${instance.describe(card)})`);
    const both = (key: 'gateway' | 'dns') => [running.ipv4[key], running.ipv6?.[key] ?? []].flat().join('  ');
    output.line(`  gateway  ${both('gateway')}`);
    output.line(`  DNS      ${both('dns')}`);
    output.line(`  guests   from ${running.ipv4.guest}, by DHCP`);
    for (const { hostAddress, hostPort, guestAddress, guestPort, protocol } of running.published()) {
      output.line(`  port     ${formatEndpoint(hostAddress, hostPort)} to ${guestAddress}:${guestPort}/${protocol}`);
    }
    if (options.impairment !== undefined) output.line(`Repeat these faults with --seed ${options.impairment.seed}`);
    await instance.runUntilStopped().finally(() => recorder?.save());
  });
}

export function defineGateway(program: Command): Command {
  const definition = program
    .command('gateway')
    .description("connect the guests on PORT, such as a virtual machine, to this machine's network")
    .argument('<PORT>', 'a TAP device, or a socket')
    .addHelpText('after', PORT_HELP);
  return addGatewayOptions(definition).action(gateway);
}
