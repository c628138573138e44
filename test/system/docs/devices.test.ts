/** The programs and commands in the pages on devices, tunnels and platforms. */
import { expect, test } from 'vitest';
import { createNamespace, temporaryFolder } from '../support/namespace.js';
import { codeBlocks, startBlock, testPage } from '../support/pages.js';
import { wiredHosts } from '../support/wired-hosts.js';

const ONE_REPLY = /1 packets transmitted, 1 received/;

async function startBridge(ns, block) {
  const bridge = await startBlock(ns, block);
  await bridge.waitFor(/Bridging/);
  return bridge;
}

/** Runs tapkit's endpoint on one host and Linux's on another, with the page's first two shell blocks. */
async function pingThroughVxlan(_, page) {
  const [ours, theirs] = codeBlocks(page, 'sh').map((code) => ({ language: 'sh', code }));
  const [near, far] = await wiredHosts();
  await startBridge(near, ours);
  const ended = await (await startBlock(far, theirs)).exited;
  expect(ended).toMatchObject({ status: 0, stdout: expect.stringMatching(ONE_REPLY) });
}

async function pingThroughMesh(block) {
  const [near, far] = await wiredHosts();
  await startBridge(near, block);
  await far.sh(`set -e
    ip link add vx0 type vxlan id 42 dstport 4789
    bridge fdb append 00:00:00:00:00:00 dev vx0 dst 192.0.2.1
    ip address add 10.9.0.2/24 dev vx0
    ip link set vx0 up`);
  expect(await far.sh('ping -c 1 10.9.0.1')).toMatch(ONE_REPLY);
}

/** A stream card stands in for QEMU. */
async function pingThroughSocket(block) {
  const ns = await createNamespace();
  const folder = temporaryFolder();
  await startBridge(ns, { ...block, code: `cd ${folder}; ${block.code}` });
  const code = `
    import { connect } from 'node:net';
    import { createStack, createStreamCard } from 'tapkit';
    const card = createStreamCard(connect('${folder}/vm.sock'));
    const stack = await createStack(card.interface, { addresses: ['10.9.0.2/24'] });
    console.log((await stack.ping('10.9.0.1', { timeout: 20_000 })).bytes);
    await card.close();`;
  expect(await (await startBlock(ns, { language: 'js', code })).exited).toMatchObject({ status: 0, stdout: '64\n' });
}

testPage('docs/devices.md', [/^Linux answered with 64 bytes on tap0\n$/, /^link down\nlink up\n$/]);

testPage('docs/tunnels.md', [
  /^64 bytes through vxlan0\n$/,
  pingThroughVxlan,
  pingThroughVxlan,
  pingThroughMesh,
  pingThroughSocket,
  /^64 bytes through stream0\n$/,
]);

testPage('docs/platforms.md', [/addon.*\/dev\/net\/tun/s]);

test('worker-per-queue.js shares the flows between its workers', async () => {
  const ns = await createNamespace();
  const counts = (await ns.sh(`${process.execPath} examples/worker-per-queue.js`)).match(/\d+(?= flows)/g).map(Number);
  expect(counts[0] + counts[1]).toBe(100);
  expect(Math.min(...counts)).toBeGreaterThan(10);
});
