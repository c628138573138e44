/** Runs the programs and commands of the manual as they are written. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { CLI, createNamespace, ROOT } from './namespace.js';

/** The fenced blocks of a Markdown page in any of these languages, in order. */
function blocksOf(page, languages) {
  const blocks = readFileSync(join(ROOT, page), 'utf8').matchAll(/^```(\w*)\n(.*?)^```/gms);
  return [...blocks].map(([, language, code]) => ({ language, code })).filter((b) => languages.includes(b.language));
}

/** The code of a page's fenced blocks in one language. */
export function codeBlocks(page, language) {
  return blocksOf(page, [language]).map(({ code }) => code);
}

/** Starts a `js` or `sh` block in a namespace, from the project's root. A shell finds the command `tapkit`. */
export async function startBlock(ns, { language, code }, environment = {}) {
  const env = { ...process.env, no_proxy: '*', ...environment };
  if (language === 'js') return ns.start([process.execPath, '--input-type=module', '-e', code], { env });
  await ns.sh(`mount -t tmpfs tmpfs /usr/local/sbin; ln -s ${CLI} /usr/local/sbin/tapkit`);
  return ns.start(['sh', '-ec', code], { env: { ...env, PATH: `/usr/local/sbin:${env.PATH}` } });
}

/** A check for a block that runs until it is stopped: it prints this, and nothing on stderr. */
export const keepsRunning = (stdout) => async (block) => {
  const program = await startBlock(await createNamespace(), block);
  await program.waitFor(stdout);
  expect(program.stderr).toBe('');
};

/** A check for a block that another test file takes from the page and runs. */
export const runBy = (file) => (_, page) => expect(readFileSync(join(ROOT, file), 'utf8')).toContain(page);

/**
 * Makes a test of each `js` and `sh` block of a page. `checks` has one entry for each block, in order, so that no block
 * goes untested. An entry is a function of the block, or a pattern for the stdout of a block that ends by itself.
 */
export function testPage(page, checks) {
  const blocks = blocksOf(page, ['js', 'sh']);
  describe(page, () => {
    test('each block has a check', () => expect(checks.length).toBe(blocks.length));
    blocks.forEach((block, index) => {
      test(`block ${index + 1} runs: ${block.code.split('\n')[0]}`, async () => {
        const check = checks[index];
        if (!(check instanceof RegExp)) return check(block, page);
        const ended = await (await startBlock(await createNamespace(), block)).exited;
        expect(ended).toMatchObject({ status: 0, stdout: expect.stringMatching(check) });
        if (block.language === 'js') expect(ended.stderr).toBe('');
      });
    });
  });
}
