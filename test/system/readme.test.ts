import { expect, test } from 'vitest';
import { createNamespace } from './namespace.js';
import { codeBlocks } from './pages.js';

test.each([
  ['README.md', /^64 bytes from 10\.77\.0\.1 in [\d.]+ ms\n$/],
  ['docs/devices.md', /^tap0 (uring|syscall)\n$/],
  ['docs/bridge.md', /forwarded: 0/],
  ['docs/clients.md', /^\S+ > ff02::\w+, protocol 58$/m],
  ['docs/tunnels.md', /^64 bytes through vxlan0\n$/],
  ['docs/mbufs.md', /^header payload\n$/],
])('the program in %s runs', async (page, stdout) => {
  const ns = await createNamespace();
  const [program, ...others] = codeBlocks(page, 'js');
  const ended = await ns.start([process.execPath, '--input-type=module', '-e', program]).exited;
  expect({ ...ended, others }).toMatchObject({
    status: 0,
    stderr: '',
    stdout: expect.stringMatching(stdout),
    others: [],
  });
});

test('a worker for each queue shares the flows', async () => {
  const ns = await createNamespace();
  const counts = (await ns.sh(`${process.execPath} examples/worker-per-queue.js`)).match(/\d+(?= flows)/g).map(Number);
  expect(counts[0] + counts[1]).toBe(100);
  expect(Math.min(...counts)).toBeGreaterThan(10);
});
