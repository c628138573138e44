/** Runs a test's function, given as source text, against the built package. See `startProgram` in namespace.ts. */
import { exec } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';
import { runInThisContext } from 'node:vm';

// The sanitizers are for this process, and not for the tools that it runs.
delete process.env.LD_PRELOAD;

const tools = {
  tapkit: await import('../../../dist/index.js'),
  /** Loads Node's modules and, relative to this file, the package's inner ones. */
  require: createRequire(import.meta.url),
  once,
  sleep,
  /** Runs a shell command that must succeed, and resolves to its stdout. */
  sh: (command) =>
    new Promise((resolve, reject) => {
      exec(command, { maxBuffer: 1 << 26 }, (error, stdout) =>
        error ? reject(new Error(`${error.message}${stdout}`)) : resolve(stdout),
      );
    }),
  async until(check) {
    for (const deadline = Date.now() + 20_000; !(await check()); await sleep(5)) {
      if (Date.now() > deadline) throw new Error(`Timed out waiting for ${check}`);
    }
  },
  descriptors: () => readdirSync('/proc/self/fd').length,
};

const result = await runInThisContext(`(${process.argv[2]})`)(tools, JSON.parse(process.argv[3]));
console.log(`result ${JSON.stringify(result ?? null)}`);
