/** The programs and commands of the pages about the gateway. */
import { expect } from 'vitest';
import { createHost, createInternet } from '../support/gateway-host.js';
import { temporaryFolder } from '../support/namespace.js';
import { runBy, startBlock, testPage } from '../support/pages.js';

/** Runs a block on a machine where example.com has an HTTPS server, and resolves to how it ended. */
async function runOnInternet(block) {
  const { ns, environment } = await createInternet();
  return (await startBlock(ns, block, environment)).exited;
}

/** A check for a block that needs a web server on 127.0.0.1:8080, which answers "hello". */
const withLocalServer = (stdout) => async (block) => {
  const ns = await createHost({ resolver: false });
  const serve = ({ require }) => {
    require('node:http')
      .createServer((_, response) => response.end('hello\n'))
      .listen(8080, '127.0.0.1', () => console.log('ready'));
  };
  await ns.startProgram(serve).waitFor(/ready/);
  const program = await startBlock(ns, block, { XDG_RUNTIME_DIR: temporaryFolder() });
  expect(await program.exited).toMatchObject({ status: 0, stdout, stderr: '' });
};

testPage('docs/gateway.md', [
  async (block) => {
    expect(await runOnInternet(block)).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/^HTTP\/1.1 200/),
      stderr: expect.stringMatching(/^tcp 192\.0\.2\.1:443 \(example\.com\) allowed/m),
    });
  },
  withLocalServer('hello\n'),
  withLocalServer('hello\n'),
  runBy('test/system/gateway/guests.test.ts'),
  runBy('test/system/gateway/guests.test.ts'),
  async (block) => {
    expect(await runOnInternet(block)).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/^example.com 443 allowed\nHTTP\/1.1 200.*example.com 80 denied\n/s),
    });
  },
]);

testPage('docs/rules.md', [
  runBy('test/system/gateway/lock-down.test.ts'),
  runBy('test/system/gateway/lock-down.test.ts'),
]);

testPage('docs/faults.md', [/ pass 1\n.* fail 0\n/, withLocalServer('timed out\nhello\n')]);
