import { type Command, Option } from 'commander';
import { findInstance } from '../../control/client.js';
import { formatRegistry } from '../../control/format-registry.js';
import { registryPlist } from '../../control/plist.js';
import { selectClass } from '../../control/snapshot.js';
import type { CommonOptions } from '../flags/common.js';
import { Output } from '../output.js';

interface IoregFlags extends CommonOptions {
  list?: boolean;
  plane?: string;
  class?: string;
  archive?: boolean;
}

async function ioreg(name: string | undefined, flags: IoregFlags): Promise<void> {
  const output = new Output(flags);
  const tree = await (await findInstance(name)).registry(flags.plane);
  const render = flags.archive ? registryPlist : formatRegistry;
  const text = render(tree, { properties: flags.list, className: flags.class }).trimEnd();
  output.record(flags.class === undefined ? tree : selectClass(tree, flags.class));
  if (text !== '') output.line(text);
}

export function defineIoreg(program: Command): Command {
  return program
    .command('ioreg')
    .description('show the registry of a running instance')
    .argument('[NAME]', 'a device of the instance, the --name of a run, or a process id (default: the only instance)')
    .option('-l, --list', 'also show the properties of each entry')
    .option('-p, --plane <name>', 'the registry plane to show (default: IOService)')
    .option('-c, --class <name>', 'only the entries of this class, with their descendants')
    .addOption(new Option('-a, --archive', 'print an XML plist').conflicts('json'))
    .action(ioreg);
}
