/** Bun and Deno. `npm run test:runtimes` installs them and runs this. */
import { expect, test } from 'vitest';
import { CLI, createNamespace, temporaryFolder } from '../system/support/namespace.js';

async function run(argv) {
  const env = { ...process.env, DO_NOT_TRACK: '1', DENO_NO_UPDATE_CHECK: '1', DENO_DIR: temporaryFolder() };
  return (await createNamespace()).start(argv, { env }).exited;
}

const RUNTIMES = [
  ['Bun', ['bun', 'run']],
  ['Deno', ['deno', 'run', '-A']],
];

test.each(RUNTIMES)('under %s, what needs no addon works, and the rest fails with a code', async (name, command) => {
  const { status, stdout, stderr } = await run([...command, 'test/runtimes/program.js']);
  const refused = expect.stringMatching(`^ENOTSUP: .*does not work under ${name}.*Node.js`);
  expect([status, stderr]).toEqual([0, '']);
  expect(JSON.parse(stdout)).toEqual({
    http: 'page',
    ping: 64,
    echo: 'hello',
    tap: refused,
    udp: refused,
    guest: refused,
  });
});

test.each(RUNTIMES)('under %s, the command line says why it cannot run', async (name, command) => {
  for (const args of [['doctor'], ['up'], ['run', '--', 'true']]) {
    const { status, stdout, stderr } = await run([...command, CLI, ...args]);
    expect([status, stdout + stderr]).toEqual([1, expect.stringContaining(`does not work under ${name}`)]);
  }
});
