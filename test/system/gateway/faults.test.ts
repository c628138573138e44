/** The programs in examples/faults, with Debian's Redis, and the commands that change a running instance. */
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createHost } from '../support/gateway-host.js';
import { hostsOn, NOBODY, readyEvent, replaceDeviceNode, unprivileged } from '../support/machines.js';
import { CLI, createNamespace, ROOT, temporaryFolder, until } from '../support/namespace.js';

/** The namespace gains `tapkit` on its PATH, and a folder of its own for control sockets, by way of `sh`. */
async function createMachine() {
  const ns = await createHost();
  const folder = temporaryFolder();
  await ns.sh(`ln -s ${CLI} ${folder}/tapkit`);
  const environment = ['env', `PATH=${folder}:${process.env.PATH}`, `XDG_RUNTIME_DIR=${folder}`];
  const start = (script) => ns.start([...environment, 'sh', '-c', script]);
  return { ns, start, run: (script) => start(script).exited };
}

const startRedis = (ns) => ns.start(['redis-server', '--save', '']).waitFor(/Ready to accept/);
const VITEST = ['node_modules/vitest/vitest.mjs', 'run', '--root', 'examples/faults', '--reporter=json', '--no-cache'];

test('the vitest example passes', async () => {
  const { stdout } = await (await createNamespace()).start([process.execPath, ...VITEST]).exited;
  const { testResults, ...totals } = JSON.parse(stdout);
  expect(testResults[0].assertionResults.flatMap(({ failureMessages }) => failureMessages)).toEqual([]);
  expect(totals).toMatchObject({ success: true, numPassedTests: 8 });
});

test('its half in one process passes for a user without privilege, on a machine without /dev/net/tun', async () => {
  const ns = await createNamespace();
  const home = temporaryFolder();
  await replaceDeviceNode(ns, null);
  await ns.sh(`set -e; mount -t tmpfs -o mode=1777 tmpfs ${home}; cp -r package.json examples ${home}; chmod -R a+w ${home}
    for part in dist build node_modules; do mkdir ${home}/$part; mount --bind $part ${home}/$part; done
    touch ${home}/node; mount --bind ${process.execPath} ${home}/node`);
  const become = ['setpriv', `--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups'];
  const environment = ['env', '-i', `--chdir=${home}`, `HOME=${home}`, `TMPDIR=${home}`, `PATH=${home}:/usr/bin:/bin`];
  const flags = ['--configLoader=native', '-t', 'in this process'];
  const { stdout, stderr } = await ns.start([...become, ...environment, 'node', ...VITEST, ...flags]).exited;
  expect(stderr).toBe('');
  expect(JSON.parse(stdout)).toMatchObject({ success: true, numPassedTests: 4 });
});

test('the shell example gives each fault', async () => {
  const { ns, run } = await createMachine();
  await startRedis(ns);
  expect(
    await run(`tapkit run --name app --host-port 6379 -- ${join(ROOT, 'examples/faults/redis.sh')}`),
  ).toMatchObject({
    status: 0,
    stderr: '',
    stdout:
      'slow: PONG\nafter an outage: PONG\nin an outage: timed out\nafter a reset: Error: Connection reset by peer\n',
  });
});

test.each(['root', 'an unprivileged user'])(
  'for %s, --host-port opens that port of the loopback and no other',
  async (who) => {
    const ns = await createHost({ resolver: false });
    // A new namespace inherits this, and would drop answers whose source it takes for its own.
    await ns.sh('sysctl -qw net.ipv4.conf.all.rp_filter=1 net.ipv4.conf.default.rp_filter=1');
    const servers = [
      'tcp4-listen:6379,bind=127.0.0.1',
      'tcp4-listen:6380,bind=127.0.0.1',
      'tcp6-listen:40000,bind=[::1]',
    ];
    for (const server of [...servers, 'udp4-listen:6379,bind=127.0.0.1']) {
      await ns.start(['socat', '-dd', `${server},fork`, 'system:read line; echo reached']).waitFor(/listening/);
    }
    const targets = ['tcp:127.0.0.1:6379', 'tcp4:localhost:40000', 'tcp:127.0.0.1:6381', 'tcp:127.0.0.1:6380'];
    const script = `socat tcp-listen:7000,bind=127.0.0.1 'system:echo own' &
    for to in ${targets.join(' ')} tcp:10.0.2.2:6379 tcp:[::1]:6379 udp:127.0.0.1:6379; do
      echo | socat -t 5 - $to 2> /dev/null || echo refused
    done; socat -u tcp:127.0.0.1:7000,retry=100,interval=0.1 -`;
    const tapkit = who === 'root' ? ns.tapkit : await unprivileged(ns, '666', ':/usr/bin:/bin');
    const ports = [6379, 40_000, 6381].flatMap((port) => ['--host-port', `${port}`]);
    const { stdout, stderr } = await tapkit('run', ...ports, '--allow', 'a.test', '--flows', 'sh', '-c', script).exited;
    expect(stdout.trim().split('\n')).toEqual(['reached', 'reached', ...Array(5).fill('refused'), 'own']);
    expect(stderr).toMatch(/^tcp 127.0.0.1:6379 allowed, 1 bytes sent, 8 received/m);
    expect(stderr).toMatch(/^tcp 127.0.0.1:6381 allowed.*ECONNREFUSED/m);
  },
);

test('impair and flows change and show a run, refuse wrong values, and find no run without a name', async () => {
  const { ns, start, run } = await createMachine();
  await ns.start(['socat', '-dd', 'tcp-listen:80,fork', 'pipe']).waitFor(/listening/);
  const client = 'socat -dd -u tcp4:www.example.test:80 -; cat';
  await start(`exec tapkit run --json sh -c '${client}'`).waitFor(/starting data/);
  expect(await run('tapkit flows')).toMatchObject({ status: 1, stderr: expect.stringMatching(/run --name NAME/) });
  const app = start(`exec tapkit run --name app --delay 1ms --seed 5 sh -c '${client}'`);
  await app.waitFor(/starting data/);
  const json = async (words) => JSON.parse((await run(`tapkit ${words} --json`)).stdout);
  const { faults } = await json('impair app --loss 1% --rate 2mbit --seed 7 --to other.test --direction in');
  expect(faults).toEqual([
    { to: null, direction: 'out', impairment: { delay: 1, seed: 5 } },
    { to: 'other.test', direction: 'in', impairment: { loss: 0.01, rate: 2e6, seed: 7 } },
    { to: null, direction: 'in', impairment: { delay: 1, seed: 5 } },
  ]);
  for (const [words, message] of [
    ['impair app --delay 5', /--delay.*with a unit/],
    ['impair app --delay 2ms --to http://a.test', /to: .*write it as a.test:80/],
    ['impair app --to a.test', /Give a fault/],
    ['impair app --clear --loss 1%', /cannot be used with/],
    ['flows app --reset 10.1', /--reset.*not a rule/],
    ['run --name 12 true', /--name.*not only digits/],
    ['run --host-port 0 true', /--host-port.*1 to 65535/],
  ]) {
    expect(await run(`tapkit ${words}`), words).toMatchObject({ status: 2, stderr: expect.stringMatching(message) });
  }
  expect((await json('impair app')).faults).toEqual(faults);
  expect((await run('tapkit impair app')).stdout).toMatch(/^other\.test, in: .*--loss 1%.* --seed 7$/m);
  expect((await json('impair app --clear')).faults).toEqual([]);
  expect((await run('tapkit flows')).stdout).toMatch(/^tcp 192.0.2.1:80 \(www.example.test\) from 10.0.2.15:\d+\n$/);
  expect((await json('flows app --reset other.test')).flows).toEqual([]);
  expect((await json('flows app --reset *.example.test:80/tcp')).flows).toMatchObject([{ port: 80 }]);
  await app.waitFor(/reset by peer/);
});

test('impair breaks and mends one port of a running bridge', async () => {
  const { ns, start, run } = await createMachine();
  await readyEvent(start('exec tapkit bridge a0 b0 --json'));
  const [near] = await hostsOn(ns, ['a0', 'b0']);
  const reaches = async () => (await near.run('ping -c 1 -W 0.3 10.77.0.2')).status === 0;
  await until(reaches);
  await run('tapkit impair a0 --loss 100% --seed 1 --to b0');
  expect([await reaches(), (await run('tapkit impair')).stdout]).toEqual([false, 'b0: --loss 100% --seed 1\n']);
  expect(await run('tapkit impair --loss 1% --to c0')).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/a0, b0, not c0/),
  });
  expect(await run('tapkit flows')).toMatchObject({ status: 1, stderr: expect.stringMatching(/has no flows/) });
  await run('tapkit impair --clear');
  await until(reaches);
});
