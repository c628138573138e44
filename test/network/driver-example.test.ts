import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, start } from '../system/support/namespace.js';
import { codeBlocks } from '../system/support/pages.js';

const EXAMPLE = join(ROOT, 'examples/driver.js');

test('the example driver carries a fragmented ping through a stall, and reports a cut cable', async () => {
  const { status, stdout, stderr } = await start([process.execPath, EXAMPLE]).exited;
  expect([status, stderr]).toEqual([0, '']);
  expect(stdout).toMatch(/^60008 bytes from 10\.0\.0\.2\nen0 stalled [1-9].*cable of en1 was cut\n$/s);
});

test("the guide's driver stalls and resumes, and leaks no packet", async () => {
  const [driver] = codeBlocks('docs/drivers.md', 'js');
  const program = `import { mbufPool } from 'tapkit';
    ${driver.replace('await Promise.all', 'const stalls = left.controller.getOutputQueue().getStallCount(); $&')}
    console.log(JSON.stringify({ stalled: stalls > 0, mbufs: mbufPool.stats().inUse.mbufs }));`;
  const { status, stdout, stderr } = await start([process.execPath, '--input-type=module', '-e', program]).exited;
  expect([status, stderr]).toEqual([0, '']);
  expect(JSON.parse(stdout.split('\n')[1])).toMatchObject({ stalled: true, mbufs: 0 });
});
