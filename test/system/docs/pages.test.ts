/** The program at the head of each page runs as it stands. */
import { expect, test } from 'vitest';
import { createInternet } from '../support/gateway-host.js';
import { CLI, createNamespace } from '../support/namespace.js';
import { codeBlocks } from '../support/pages.js';

const startFirst = (ns, page, environment = []) =>
  ns.start(['env', ...environment, process.execPath, '--input-type=module', '-e', codeBlocks(page, 'js')[0]]);

test.each([
  ['README.md', /^64 bytes from 10\.77\.0\.1 in [\d.]+ ms\n$/],
  ['docs/autoconfiguration.md', /^10\.77\.0\.2 \[ \{ address: '10\.77\.0\.1'/],
  ['docs/devices.md', /^tap0 (uring|aio|syscall)\n$/],
  ['docs/bridge.md', /forwarded: 0/],
  ['docs/clients.md', /^\S+ > ff02::\w+, protocol 58$/m],
  ['docs/impairment.md', /^(\d+ ms\n){3}$/],
  ['docs/iokit.md', /^IOService:\/PairController\/en0\n$/],
  // The megabyte is 691 segments. The number of acknowledgements beside them depends on the machine's load.
  ['docs/software-offload.md', /^\d{2,3} packets with offloads, ([6-9]\d\d|1\d{3}) without\n$/],
  ['docs/tunnels.md', /^64 bytes through vxlan0\n$/],
  ['docs/mbufs.md', /^header payload\n$/],
])('the program in %s runs', async (page, stdout) => {
  const ended = await startFirst(await createNamespace(), page).exited;
  expect(ended).toMatchObject({ status: 0, stderr: '', stdout: expect.stringMatching(stdout) });
});

test.each([
  ['docs/stack.md', /address: 'fd77::1'/],
  ['docs/tcp.md', /^hello\n$/],
  ['docs/frames.md', /^3333[0-9a-f]+$/m],
])('the program in %s runs until it is stopped', async (page, stdout) => {
  const program = startFirst(await createNamespace(), page);
  await program.waitFor(stdout);
  expect(program.stderr).toBe('');
});

test.each([
  ['docs/inspecting.md', /1 received.*TapController.*echoesAnswered +1/s],
  ['docs/tcp-protocol.md', /Flags \[S\.\].*HTTP\/1.1 200/s],
])('the command in %s runs', async (page, stdout) => {
  const ns = await createNamespace();
  await ns.sh(`mount -t tmpfs tmpfs /usr/local/sbin; ln -s ${CLI} /usr/local/sbin/tapkit`);
  expect(await ns.sh(`PATH=/usr/local/sbin:$PATH no_proxy='*'; export no_proxy; ${codeBlocks(page, 'sh')[0]}`)).toMatch(
    stdout,
  );
});

test("the gateway's policy lets HTTPS pass, and not HTTP", async () => {
  const { ns, environment } = await createInternet();
  const { stdout } = await startFirst(
    ns,
    'docs/gateway.md',
    Object.entries(environment).map((pair) => pair.join('=')),
  ).exited;
  expect(stdout).toMatch(/^example.com 443 allowed\nHTTP\/1.1 200.*example.com 80 denied\n/s);
});

test('a worker for each queue shares the flows', async () => {
  const ns = await createNamespace();
  const counts = (await ns.sh(`${process.execPath} examples/worker-per-queue.js`)).match(/\d+(?= flows)/g).map(Number);
  expect(counts[0] + counts[1]).toBe(100);
  expect(Math.min(...counts)).toBeGreaterThan(10);
});
