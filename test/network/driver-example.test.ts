import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, start } from '../system/support/namespace.js';

const EXAMPLE = join(ROOT, 'examples/driver.js');

test('the example driver carries a fragmented ping through a stall, and reports a cut cable', async () => {
  const { status, stdout, stderr } = await start([process.execPath, EXAMPLE]).exited;
  expect([status, stderr]).toEqual([0, '']);
  expect(stdout).toMatch(/^60008 bytes from 10\.0\.0\.2\nen0 stalled [1-9].*cable of en1 was cut\n$/s);
});

test("the guide's code is the example's", () => {
  const squeeze = (code) => code.replace(/\s+/g, ' ');
  const blocks = [...readFileSync(join(ROOT, 'docs/drivers.md'), 'utf8').matchAll(/```js\n(.*?)\n```/gs)];
  expect(blocks.length).toBeGreaterThan(2);
  for (const [, code] of blocks) expect(squeeze(readFileSync(EXAMPLE, 'utf8'))).toContain(squeeze(code));
});
