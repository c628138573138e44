import type { Command } from 'commander';
import { invalidValue } from '../../base/errors.js';
import { parsePercent, parseRate, parseTime } from '../../base/units.js';
import { createBridge } from '../../clients/bridge/Bridge.js';
import { checkImpairment, type ImpairmentOptions } from '../../clients/impairment/options.js';
import { Instance } from '../Instance.js';
import { addDeviceOptions, checked, type DeviceFlags, integer } from '../options.js';
import { openPort } from '../ports/open.js';
import { PORT_FORMS, parsePortSpec } from '../ports/spec.js';

function bridge(names: string[], flags: DeviceFlags & ImpairmentOptions): Promise<void> {
  const specs = names.map(parsePortSpec);
  const twice = names.find((name, index) => !name.includes('%') && names.indexOf(name) !== index);
  if (names.length < 2 || twice !== undefined) {
    throw invalidValue('A bridge needs two or more different devices, as in `tapkit bridge tap0 tap1`');
  }
  const { delay, jitter, loss, duplicate, reorder, corrupt, rate, seed } = flags;
  const faults = { delay, jitter, loss, duplicate, reorder, corrupt, rate };
  const impairment = Object.values(faults).some(Boolean) ? checkImpairment({ ...faults, seed }) : undefined;
  const instance = new Instance(flags);
  const { output, cards } = instance;
  return instance.run(async () => {
    for (const spec of specs) await openPort(instance, spec, flags);
    await instance.observe();
    const interfaces = cards.map((card) => card.interface);
    instance.addCounted('bridge', createBridge(interfaces, { impairment }));
    instance.announce({ impairment: impairment && { ...faults, seed: impairment.seed } });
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
    .addHelpText('after', `\nPorts, with IPv6 addresses in brackets:\n  ${PORT_FORMS.join('\n  ')}`);
  return addDeviceOptions(definition)
    .option('--delay <time>', 'delay each frame, like 20ms', checked(parseTime))
    .option('--jitter <time>', 'vary the delay by up to this much either way, like 5ms', checked(parseTime))
    .option('--loss <percent>', 'lose frames, like 1%', checked(parsePercent))
    .option('--duplicate <percent>', 'send frames twice', checked(parsePercent))
    .option('--reorder <percent>', 'swap frames with the next', checked(parsePercent))
    .option('--corrupt <percent>', 'flip a bit in frames', checked(parsePercent))
    .option('--rate <rate>', 'limit the rate, like 100mbit', checked(parseRate))
    .option('--seed <n>', 'make the faults repeatable', integer(0, Number.MAX_SAFE_INTEGER))
    .action(bridge);
}
