#!/usr/bin/env node
/** The entry point of the `tapkit` command. It defines the subcommands, and turns errors into exit statuses. */
import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { codeOf } from '../base/errors.js';
import { defineBench } from './commands/bench.js';
import { defineBridge } from './commands/bridge.js';
import { defineDemo } from './commands/demo.js';
import { defineDoctor } from './commands/doctor.js';
import { defineFlows } from './commands/flows.js';
import { defineGateway } from './commands/gateway.js';
import { defineImpair } from './commands/impair.js';
import { defineIoreg } from './commands/ioreg.js';
import { definePing } from './commands/ping.js';
import { defineRun } from './commands/run.js';
import { defineStats } from './commands/stats.js';
import { defineUp } from './commands/up.js';
import { addCommonOptions } from './flags/common.js';
import { ExitStatus, printFailure } from './output.js';
import { releaseStopSignals } from './process/signals.js';
import { replaceStandardStreams } from './process/streams.js';

/**
 * The error codes that mean a usage error (exit status 2). ENETUNREACH is among them because it means that the
 * addresses on the command line cannot reach the given gateway or target.
 */
const WRONG_CALL_CODES = ['ERR_INVALID_ARG_VALUE', 'ERR_OUT_OF_RANGE', 'ENETUNREACH'];

replaceStandardStreams();

const program = new Command('tapkit')
  .description('A virtual network card: Linux TUN/TAP behind the IOKit object model')
  .version(createRequire(import.meta.url)('../../package.json').version)
  .configureOutput({ outputError: (text, write) => write(text.replace(/^error:/, 'tapkit:')) })
  .showHelpAfterError('Run `tapkit --help` for the commands.')
  .exitOverride();

const commands = [
  defineDemo,
  defineUp,
  definePing,
  defineRun,
  defineGateway,
  defineBridge,
  defineImpair,
  defineFlows,
  defineBench,
  defineIoreg,
  defineStats,
  defineDoctor,
];
for (const define of commands) {
  const command = define(program);
  addCommonOptions(command).showHelpAfterError(`Run \`tapkit ${command.name()} --help\` for its usage.`);
}

function fail(error: unknown): void {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? ExitStatus.Success : ExitStatus.WrongCall;
    return;
  }
  printFailure(error);
  process.exitCode = WRONG_CALL_CODES.includes(codeOf(error)) ? ExitStatus.WrongCall : ExitStatus.Failure;
}

program.parseAsync().catch(fail).finally(releaseStopSignals);
