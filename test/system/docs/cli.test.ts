/** The commands and programs of docs/cli.md and docs/inspecting.md. */
import { expect } from 'vitest';
import { createNamespace, temporaryFolder } from '../support/namespace.js';
import { codeBlocks, startBlock, testPage } from '../support/pages.js';

/** Runs a block with a control folder of its own, so that it finds no other test's instance. Resolves to its stdout. */
async function stdoutOf(block) {
  const program = await startBlock(await createNamespace(), block, { XDG_RUNTIME_DIR: temporaryFolder() });
  const ended = await program.exited;
  expect(ended).toMatchObject({ status: 0 });
  return ended.stdout;
}

testPage('docs/cli.md', [/1 packets transmitted, 1 received/]);

testPage('docs/inspecting.md', [
  async (block, page) => {
    const stdout = await stdoutOf(block);
    const stackLines = /^stack\n( .*\n)+/m.exec(stdout)[0].split('\n');
    expect(stackLines).toEqual(expect.arrayContaining(codeBlocks(page, 'text')[0].split('\n')));
  },
  /^\{ udpNoSocket: 1 \}\n$/,
  /10\.77\.0\.1 > 10\.77\.0\.2: ICMP echo request.*10\.77\.0\.2 > 10\.77\.0\.1: ICMP echo reply/s,
  async (block) => expect(await stdoutOf(block)).toMatch(/\+-o TapController.*"IOMACAddress".*\+-o tap0.*\+-o Stack/s),
]);
