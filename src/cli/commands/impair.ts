import { type Command, Option } from 'commander';
import { invalidValue } from '../../base/errors.js';
import type { FaultSetting, ImpairmentOptions } from '../../clients/impairment/options.js';
import { findInstance } from '../../control/client.js';
import type { CommonOptions } from '../flags/common.js';
import { addImpairmentOptions, FAULT_FLAGS, flagsOf, impairmentOf } from '../flags/impairment.js';
import { Output } from '../output.js';

interface ImpairFlags extends CommonOptions, ImpairmentOptions {
  to?: string;
  direction?: 'out' | 'in';
  clear?: boolean;
}

function show(output: Output, faults: FaultSetting[]): void {
  if (faults.length === 0) output.line('No faults are set.');
  for (const { to, direction, impairment } of faults) {
    const scope = `${to ?? 'all traffic'}${direction === null ? '' : `, ${direction}`}`;
    output.line(`${scope}: ${impairment === null ? 'no faults' : flagsOf(impairment)}`);
  }
}

async function impair(name: string | undefined, flags: ImpairFlags): Promise<void> {
  const output = new Output(flags);
  const { to, direction, seed, clear = false } = flags;
  const changes = clear || FAULT_FLAGS.some((flag) => flags[flag] !== undefined);
  if (!changes && (to ?? direction ?? seed) !== undefined) {
    throw invalidValue('Give a fault too, such as --delay 100ms or --loss 100%, or give --clear');
  }
  const change = changes ? { impairment: impairmentOf(flags) ?? null, to, direction } : undefined;
  const faults = await (await findInstance(name)).impair<FaultSetting>(change);
  output.record({ faults });
  if (!changes) show(output, faults);
}

export function defineImpair(program: Command): Command {
  const definition = program
    .command('impair')
    .description('replace the faults of a running `tapkit run`, `gateway` or `bridge`; without flags, show them')
    .argument('[INSTANCE]', 'the --name of a run, a device, or a process id (default: the only instance)');
  return addImpairmentOptions(definition)
    .option('--to <rule>', 'only the traffic that matches this rule, like localhost:6379; on a bridge, a port')
    .addOption(
      new Option('--direction <way>', 'only the traffic that the guest sends (out) or receives (in)').choices([
        'out',
        'in',
      ]),
    )
    .addOption(new Option('--clear', 'remove the faults').conflicts([...FAULT_FLAGS, 'seed']))
    .action(impair);
}
