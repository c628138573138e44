#!/usr/bin/env node
import { closeSync } from 'node:fs';
import { createRequire } from 'node:module';
import { isatty } from 'node:tty';
import { Command, CommanderError } from 'commander';
import { defineBench } from './commands/bench.js';
import { defineBridge } from './commands/bridge.js';
import { defineDemo } from './commands/demo.js';
import { defineDoctor } from './commands/doctor.js';
import { defineGateway } from './commands/gateway.js';
import { defineIoreg } from './commands/ioreg.js';
import { definePing } from './commands/ping.js';
import { defineRun } from './commands/run.js';
import { defineStats } from './commands/stats.js';
import { defineUp } from './commands/up.js';
import { addCommonOptions } from './options.js';
import { codeOf, ExitStatus, printFailure } from './output.js';
import { releaseStopSignals } from './signals.js';

/** ENETUNREACH is a gateway or a target that the given addresses cannot reach. */
const WRONG_CALL_CODES = ['ERR_INVALID_ARG_VALUE', 'ERR_OUT_OF_RANGE', 'ENETUNREACH'];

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

// A reader that has gone, such as `head`, is no reason to drop a device.
for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});

// At exit Node resets each terminal that is still open, and aborts if that one has hung up.
for (const fd of [0, 1, 2].filter(isatty)) process.on('exit', () => isatty(fd) || closeSync(fd));

program.parseAsync().catch(fail).finally(releaseStopSignals);
