import { expect, test } from 'vitest';
import { NOBODY, readyEvent, refusing, replaceDeviceNode, unprivileged } from '../support/machines.js';
import { CLI, createNamespace, NODE } from '../support/namespace.js';

/** One line on stderr, and so no stack trace. */
async function expectFailure(child, status, message) {
  const ended = await child.exited;
  expect(ended.stderr).toMatch(message);
  expect(ended).toMatchObject({ status, stdout: '', stderr: expect.stringMatching(/^tapkit: .*\n$/) });
}

async function doctor(child) {
  const { status, stdout } = await child.exited;
  const { ok, checks } = JSON.parse(stdout);
  expect(status).toBe(ok ? 0 : 1);
  return Object.fromEntries(checks.map(({ name, status, remedy }) => [name, `${status} ${remedy ?? ''}`.trim()]));
}

test('doctor finds nothing wrong for root, and leaves no device', async () => {
  const ns = await createNamespace();
  const before = await ns.sh('ls /sys/class/net');
  expect(Object.values(await doctor(ns.tapkit('doctor', '--json')))).toEqual(Array(9).fill('ok'));
  expect(await ns.sh('ls /sys/class/net')).toBe(before);
});

test('no device node', async () => {
  const ns = await createNamespace();
  await replaceDeviceNode(ns, null);
  await expectFailure(ns.tapkit('up'), 1, /\/dev\/net\/tun does not exist.*mknod.*--device \/dev\/net\/tun/);
  await expectFailure(ns.tapkit('demo'), 1, /\/dev\/net\/tun does not exist/);
  expect(await doctor(ns.tapkit('doctor', '--json'))).toMatchObject({
    'device node': expect.stringMatching(/^fail .*mknod/),
    io_uring: 'skip',
  });
});

test('a device node that the user may not open', async () => {
  const tapkit = await unprivileged(await createNamespace(), '600');
  await expectFailure(tapkit('up', '--isolate'), 1, /may not open \/dev\/net\/tun.*chmod 666/);
});

test("no CAP_NET_ADMIN, and somebody else's device", async () => {
  const ns = await createNamespace();
  await ns.sh(`ip tuntap add theirs mode tap user 1234 && ip tuntap add mine mode tap user ${NOBODY}`);
  const tapkit = await unprivileged(ns);
  await expectFailure(tapkit('up'), 1, /Cannot create tap0 without CAP_NET_ADMIN.*--isolate/);
  await expectFailure(tapkit('up', 'theirs'), 1, /theirs belongs to another user/);
  await expectFailure(tapkit('up', 'mine', '--mtu', '9000'), 1, /Cannot set the MTU of mine .*CAP_NET_ADMIN/);
  expect(await doctor(tapkit('doctor', '--json'))).toMatchObject({
    privileges: expect.stringMatching(/^warn .*--cap-add NET_ADMIN/),
    'user namespaces': 'ok',
    'test device': 'ok',
  });
});

test('a name that is busy, of another kind, too long or invalid', async () => {
  const ns = await createNamespace();
  await readyEvent(ns.tapkit('up', '--json'));
  await expectFailure(ns.tapkit('up'), 1, /tap0 is already in use.*another name/);
  await expectFailure(ns.tapkit('bridge', 'a0', 'tap0'), 1, /tap0 is already in use/);
  await expectFailure(ns.tapkit('up', '--tun'), 1, /tap0 is a TAP device, not a TUN device/);
  await expectFailure(ns.tapkit('up', 'lo'), 1, /lo is another kind of device/);
  await expectFailure(ns.tapkit('up', 'sixteen-bytes-xx'), 2, /too long.*15 bytes/);
  for (const name of ['a/b', '', 'tap%s']) await expectFailure(ns.tapkit('up', name), 2, /not a valid device name/);
  expect(await ns.sh('ls /sys/class/net')).not.toMatch(/a0/);
});

test('namespaces that are refused, as in a container', async () => {
  const tapkit = await refusing(await createNamespace(), 'unshare', 'EPERM');
  await expectFailure(tapkit('demo'), 1, /refuses user namespaces.*max_user_namespaces.*--cap-add SYS_ADMIN/);
  expect(await doctor(tapkit('doctor', '--json'))).toMatchObject({
    'user namespaces': expect.stringMatching(/^warn /),
    'test device': 'ok',
  });
});

test.each(['EPERM', 'ENOSYS'])('io_uring that gives %s is replaced by AIO, as in Docker', async (code) => {
  const ns = await createNamespace();
  const tapkit = await refusing(ns, 'io_uring', code);
  const { status, stdout } = await tapkit('up', '--json', '--', 'ping', '-c1', '-w10', '10.77.0.2').exited;
  expect([status, JSON.parse(stdout.split('\n')[0]).io]).toEqual([0, 'aio']);
  await expectFailure(tapkit('up', '--io', 'uring'), 1, new RegExp(`io_uring cannot be used here \\(${code}\\)`));
  expect((await doctor(tapkit('doctor', '--json'))).io_uring).toMatch(/^warn .*seccomp/);
  expect(JSON.parse((await tapkit('doctor', '--json').exited).stdout).io).toBe('aio');
  expect((await tapkit('run', '--json', '--', 'ping', '-c1', '-w10', '10.0.2.2').exited).status).toBe(0);
});

test.each([
  ['EPERM', /seccomp profile that allows io_setup/],
  ['EAGAIN', /fs\.aio-max-nr/],
])('where AIO gives %s too, read and write are used', async (code, remedy) => {
  const tapkit = await refusing(await createNamespace(), ['io_uring', 'io_setup'], code);
  const { status, stdout } = await tapkit('up', '--json', '--', 'ping', '-c1', '-w10', '10.77.0.2').exited;
  expect([status, JSON.parse(stdout.split('\n')[0]).io]).toEqual([0, 'syscall']);
  await expectFailure(tapkit('up', '--io', 'aio'), 1, remedy);
  expect((await doctor(tapkit('doctor', '--json'))).io_uring).toMatch(remedy);
});

test('frames that io_submit refuses are moved by read and write', async () => {
  const tapkit = await refusing(await createNamespace(), 'io_submit', 'EOPNOTSUPP');
  const { stdout } = await tapkit('up', '--io', 'aio', '--', 'ping', '-c20', '-l20', '-w10', '10.77.0.2').exited;
  expect(stdout).toContain('20 received');
});

test.each([
  ['tapkit-guest', 'run'],
  ['tapkit-load', 'bench'],
])('doctor finds that %s is missing', async (program, check) => {
  const ns = await createNamespace();
  await ns.sh(
    `mount -t tmpfs none /mnt && cp -r build/Release/tapkit* /mnt && rm /mnt/${program} && mount --bind /mnt build/Release`,
  );
  expect(await doctor(ns.tapkit('doctor', '--json'))).toMatchObject({
    [check]: expect.stringMatching(/^warn .*npm rebuild tapkit/),
    'test device': 'ok',
  });
});

const LOW_MEMLOCK = ['prlimit', '--memlock=4096', 'setpriv', '--bounding-set=-ipc_lock', '--inh-caps=-ipc_lock'];

test('when io_uring is refused for lack of memory, the memlock limit is named', async () => {
  const tapkit = await refusing(await createNamespace(), 'io_uring', 'ENOMEM', LOW_MEMLOCK);
  expect((await doctor(tapkit('doctor', '--json'))).io_uring).toMatch(/^warn The memlock limit of 4 KiB.*ulimit -l/);
  await expectFailure(tapkit('up', '--io', 'uring'), 1, /\(ENOMEM\)\. The memlock limit of 4 KiB/);
});

// Some kernels charge a ring to the limit (6.18), and others do not (7.3).
test('a device works under a low memlock limit, on the back end that doctor reports', async () => {
  const ns = await createNamespace();
  const tapkit = (...args) => ns.start([...LOW_MEMLOCK, ...NODE, CLI, ...args]);
  const { status, stdout } = await tapkit('up', '--json', '--', 'ping', '-c1', '-w10', '10.77.0.2').exited;
  const report = { uring: /^ok/, aio: /^warn The memlock limit of 4 KiB/ }[JSON.parse(stdout.split('\n')[0]).io];
  expect(status).toBe(0);
  expect((await doctor(tapkit('doctor', '--json'))).io_uring).toMatch(report);
});

test('not Linux, wrong options and wrong descriptors leave nothing behind', async () => {
  const ns = await createNamespace();
  const result = await ns.program(async ({ tapkit, require, descriptors }) => {
    const refusal = (options, open = tapkit.openTap) =>
      open(options).catch((error) => `${error.code} ${error.message}`);
    const platform = Object.getOwnPropertyDescriptor(process, 'platform');
    Object.defineProperty(process, 'platform', { value: 'darwin' });
    const messages = [await refusal({})];
    Object.defineProperty(process, 'platform', platform);
    const fd = require('node:fs').openSync('/dev/net/tun', 'r+');
    const counts = () => JSON.stringify([descriptors(), tapkit.OSMetaClass.getInstanceCounts()]);
    const before = counts();
    const wrong = [{ mtu: 67 }, { adress: 'x' }, 'tap0', { hostAddresses: ['10.0.0.1'] }, { mac: '01:00:00:00:00:01' }];
    for (const options of [...wrong, { fd }, { fd: 1 }, { fd: 999 }]) messages.push(await refusal(options));
    messages.push(await refusal({ mac: '02:00:00:00:00:01' }, tapkit.openTun));
    return { messages, clean: counts() === before };
  });
  const expected = [
    /^ENOTSUP .*need Linux, and this is darwin.*createPair/,
    /^ERR_OUT_OF_RANGE mtu .*68 to 65521/,
    /^ERR_INVALID_ARG_VALUE .*no option "adress"/,
    /^ERR_INVALID_ARG_VALUE .*options like/,
    /^ERR_INVALID_ARG_VALUE .*prefix length/,
    /^ERR_INVALID_ARG_VALUE .*cannot be a card's MAC/,
    /^EBADFD .*not attached/,
    /^ENOTTY .*not attached/,
    /^EBADF .*not open/,
    /^ERR_INVALID_ARG_VALUE A TUN device has no option "mac"/,
  ];
  expect(result).toEqual({ messages: expected.map((pattern) => expect.stringMatching(pattern)), clean: true });
});
