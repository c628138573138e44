import type { Command } from 'commander';
import { invalidValue } from '../../base/errors.js';
import { createBridge } from '../../clients/bridge/Bridge.js';
import type { ImpairmentOptions } from '../../clients/impairment/options.js';
import { controlsOfBridge } from '../controls.js';
import { addDeviceOptions, cidr, type DeviceFlags, repeatable } from '../flags/common.js';
import { addImpairmentOptions, impairmentOf } from '../flags/impairment.js';
import { Instance } from '../Instance.js';
import { openPort } from '../ports/open.js';
import { PORT_HELP, parsePortSpec } from '../ports/spec.js';

function bridge(names: string[], flags: DeviceFlags & ImpairmentOptions & { hostAddress?: string[] }): Promise<void> {
  const specs = names.map(parsePortSpec);
  const twice = names.find((name, index) => !name.includes('%') && names.indexOf(name) !== index);
  if (names.length < 2 || twice !== undefined) {
    throw invalidValue('A bridge needs two or more different devices, as in `tapkit bridge tap0 tap1`');
  }
  const { hostAddress: hostAddresses } = flags;
  const devices = specs.filter(({ kind }) => kind === 'tap').length;
  if (hostAddresses !== undefined && devices !== 1) {
    throw invalidValue(`--host-address needs exactly one TAP device among the ports, and there are ${devices}`);
  }
  const impairment = impairmentOf(flags);
  const instance = new Instance(flags);
  const { output, cards } = instance;
  return instance.run(async () => {
    for (const spec of specs) await openPort(instance, spec, flags, hostAddresses);
    await instance.observe();
    const interfaces = cards.map((card) => card.interface);
    instance.controls = controlsOfBridge(instance.addCounted('bridge', createBridge(interfaces, { impairment })));
    instance.announce({ impairment, hostAddresses });
    const ports = output.style('bold', cards.map((card) => card.name).join(', '));
    output.line(`Bridging ${ports} (${instance.describe(cards[0])})`);
    for (const [index, { kind, text }] of specs.entries())
      if (kind !== 'tap') output.line(`${cards[index].name} is ${text}`);
    if (impairment !== undefined) output.line(`Repeat these faults with --seed ${impairment.seed}`);
    await instance.runUntilStopped();
  });
}

export function defineBridge(program: Command): Command {
  const definition = program
    .command('bridge')
    .description('open ports and switch frames between them; faults apply to each direction')
    .usage('[options] PORT PORT...')
    .argument('<PORT...>', 'TAP devices, which may be moved to other namespaces while open, or sockets')
    .option(
      '--host-address <cidr>',
      'an address for the Linux side of the one TAP device; repeatable',
      repeatable(cidr),
    )
    .addHelpText('after', PORT_HELP);
  return addImpairmentOptions(addDeviceOptions(definition)).action(bridge);
}
