import { execFileSync } from 'node:child_process';
import { beforeAll, expect, test } from 'vitest';
import { createNamespace, ROOT } from '../support/namespace.js';

beforeAll(() => {
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', 'bench', '--noCheck'], { cwd: ROOT });
});

test('after a flood of malformed frames, SYNs and fragments, a new client is served', async () => {
  const result = JSON.parse(
    await (await createNamespace()).sh(`${process.execPath} bench/out/programs/flood.js 10000`),
  );
  expect(result).toMatchObject({ halfOpen: 511, cookiesAccepted: 1, mbufsLeft: 0 });
});
