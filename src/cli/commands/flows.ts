import type { Command } from 'commander';
import { findInstance } from '../../control/client.js';
import { parseRule } from '../../gateway/policy/rule.js';
import type { Flow } from '../../gateway/types.js';
import { type CommonOptions, checked } from '../flags/common.js';
import { describeFlow } from '../flow-lines.js';
import { Output } from '../output.js';

async function flows(name: string | undefined, flags: CommonOptions & { reset?: string }): Promise<void> {
  const output = new Output(flags);
  const { reset } = flags;
  const list = await (await findInstance(name)).flows<Flow>(reset);
  output.record({ flows: list });
  if (list.length === 0) output.line(reset === undefined ? 'No flow is open.' : `No open flow matches ${reset}.`);
  for (const flow of list) output.line(`${describeFlow(flow, true)}${reset === undefined ? '' : ' was reset'}`);
}

export function defineFlows(program: Command): Command {
  return program
    .command('flows')
    .description('list or reset the open flows of a running `tapkit run` or `tapkit gateway`')
    .argument('[INSTANCE]', 'the --name of a run, a device, or a process id (default: the only instance)')
    .option(
      '--reset <rule>',
      "reset the flows that match this rule, like localhost:6379 or '*'",
      checked((text) => parseRule(text).text),
    )
    .action(flows);
}
