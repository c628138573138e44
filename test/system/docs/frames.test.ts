/** The programs and commands of the pages about clients, frames, the bridge, impairment and offloads. */
import { expect } from 'vitest';
import { createNamespace, ROOT, temporaryFolder } from '../support/namespace.js';
import { codeBlocks, keepsRunning, startBlock, testPage } from '../support/pages.js';

/** Runs the page's commands against the page's filter, and then tries what else the filter must pass and drop. */
async function tryFilter(block, page) {
  const ns = await createNamespace();
  // `ip netns` keeps its names under /run.
  await ns.sh('mount -t tmpfs tmpfs /run');
  const filter = await startBlock(ns, { language: 'js', code: codeBlocks(page, 'js')[0] });
  await filter.waitFor(/Filtering/);
  expect(await (await startBlock(ns, block)).exited).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/ [1-9] received.*\nblocked\n$/s),
    stderr: expect.stringContaining('curl: (28)'),
  });

  const refused = await ns.run("ip netns exec host0 curl -sS --noproxy '*' -m 20 10.77.0.11:24");
  expect(refused.stderr).toContain('curl: (7)');
  await ns.sh('ip -n host0 address add 10.77.0.66/24 dev tap0');
  const banned = await ns.run('ip netns exec host0 ping -c 1 -W 1 -I 10.77.0.66 10.77.0.11');
  expect(banned.stdout).toContain(' 0 received');
  expect(await filter.stop()).toMatchObject({ status: 0, stderr: '' });
}

/** Runs the program in a folder of its own, and reads the file that it writes there. */
async function readCapture(block) {
  const ns = await createNamespace();
  const cwd = temporaryFolder();
  await ns.sh(`mkdir ${cwd}/node_modules && ln -s ${ROOT} ${cwd}/node_modules/tapkit`);
  const ended = await ns.start([process.execPath, '--input-type=module', '-e', block.code], { cwd }).exited;
  expect(ended).toMatchObject({ status: 0, stderr: '', stdout: expect.stringMatching(/^\d+ frames recorded\n$/) });
  expect(await ns.sh(`tcpdump -nr - < ${cwd}/ping.pcapng`)).toMatch(/echo request.*echo reply/s);
}

testPage('docs/clients.md', [keepsRunning(/^Filtering\n$/), tryFilter]);
testPage('docs/frames.md', [/^10\.77\.0\.1 is at [0-9a-f]{12}\n$/, readCapture, /echo request.*echo reply/s]);
testPage('docs/bridge.md', [/^2 addresses learned\n$/]);
testPage('docs/impairment.md', [/^(\d+ ms\n){3}$/, /3 packets transmitted, 3 received/]);
// The megabyte is 691 segments. The number of acknowledgements beside them depends on the machine's load.
testPage('docs/software-offload.md', [/^\d{2,3} packets with offloads, ([6-9]\d\d|1\d{3}) without\n$/]);
