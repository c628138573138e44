import type { Command } from 'commander';
import { invalidValue } from '../../base/errors.js';
import { parsePercent, parseRate, parseTime } from '../../base/units.js';
import { createBridge } from '../../clients/bridge/Bridge.js';
import { checkImpairment, type ImpairmentOptions } from '../../clients/impairment/options.js';
import { openTap } from '../../drivers/tap/open.js';
import { checkDeviceName } from '../../linux/attach.js';
import { Instance } from '../Instance.js';
import { addDeviceOptions, checked, type DeviceFlags, deviceOptions, integer } from '../options.js';

function bridge(names: string[], flags: DeviceFlags & ImpairmentOptions): Promise<void> {
  names.forEach(checkDeviceName);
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
    for (const name of names) instance.addCard(await openTap({ ...deviceOptions(flags), name, logger: output.logger }));
    await instance.observe();
    const interfaces = cards.map((card) => card.interface);
    instance.addCounted('bridge', createBridge(interfaces, { impairment }));
    instance.announce({ impairment: impairment && { ...faults, seed: impairment.seed } });
    const ports = output.style('bold', cards.map((card) => card.name).join(', '));
    output.line(`Bridging ${ports} (${instance.describe(cards[0])})`);
    if (impairment !== undefined) output.line(`Repeat these faults with --seed ${impairment.seed}`);
    await instance.runUntilStopped();
  });
}

export function defineBridge(program: Command): Command {
  const definition = program
    .command('bridge')
    .description('open devices and switch frames between them; faults apply to each direction')
    .usage('[options] NAME NAME...')
    .argument('<NAME...>', 'the devices, which may be moved to other namespaces while open');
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
