/** The programs and commands in the pages about TCP and Node's modules run as they are written. */
import { expect } from 'vitest';
import { createNamespace } from '../support/namespace.js';
import { runBy, startBlock, testPage } from '../support/pages.js';

testPage('docs/tcp.md', [/^hello\n$/, /"passiveOpens": ?1\b/, /^This is 192\.0\.2\.1\nECONNREFUSED\n$/]);

testPage('docs/tcp-protocol.md', [/Flags \[S\.\].*HTTP\/1.1 200/s]);

/** The page's server prints nothing, so a line is appended that tells when it listens. */
async function answersCurl({ language, code }) {
  const ns = await createNamespace();
  const server = await startBlock(ns, { language, code: `${code}console.log('listening');` });
  await server.waitFor(/listening/);
  expect(await ns.sh('curl -sS --noproxy "*" http://10.77.0.2/')).toBe('Hello, ::ffff:10.77.0.1');
  expect(server.stderr).toBe('');
}

testPage('docs/node.md', [answersCurl, ...Array(7).fill(runBy('test/system/node/recipes.test.ts'))]);
