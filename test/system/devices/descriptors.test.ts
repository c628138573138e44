/** Descriptors that tapkit is given, and whose owner may go on using them. */
import { constants } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createNamespace, NODE, ROOT, temporaryFolder } from '../support/namespace.js';

const TAP = 0x1002;
const TUN = 0x1001;

/**
 * Runs a program as `startProgram` does, under the command `wrapper`. It has a blocking descriptor of a new device,
 * "given", as number 9, and an `owner` tool that runs Python on that descriptor. Resolves to what it returned.
 */
async function withDescriptor(ns, body, argument = null, { flags = TAP, wrapper = [] } = {}) {
  const python = `import fcntl, os, struct, sys
fd = os.open('/dev/net/tun', os.O_RDWR)
fcntl.ioctl(fd, 0x400454ca, struct.pack('16sH22x', b'given', ${flags}))
os.dup2(fd, 9)
os.execvp(sys.argv[1], sys.argv[1:])`;
  const owner = (require) => (code) => {
    const args = ['-c', `import fcntl, os, struct\nfd = 3\n${code}`];
    const options = { stdio: ['ignore', 'pipe', 'inherit', 9], encoding: 'utf8' };
    return require('node:child_process').execFileSync('python3', args, options).trim();
  };
  const source = `(tools, argument) => (${body})({ ...tools, owner: (${owner})(tools.require) }, argument)`;
  const program = [...NODE, join(ROOT, 'test/system/support/program.js'), source, JSON.stringify(argument)];
  const ended = await ns.start(['python3', '-c', python, 'timeout', '-sKILL', '40', ...wrapper, ...program]).exited;
  expect(ended).toMatchObject({ status: 0, stderr: '' });
  return JSON.parse(/^result (.*)$/m.exec(ended.stdout)[1]);
}

test.each([
  ['uring', 'this kernel'],
  ['aio', 'this kernel'],
  ['syscall', 'this kernel'],
  ['syscall', 'a kernel without RWF_NOWAIT'],
])("a descriptor's blocking mode is neither changed nor relied on (%s, %s)", async (io, kernel) => {
  const ns = await createNamespace();
  const deny = join(temporaryFolder(), 'deny');
  const wrapper = /without/.test(kernel) ? [deny, 'preadv2', String(constants.errno.EOPNOTSUPP)] : [];
  if (wrapper.length > 0) await ns.sh(`cc -o ${deny} test/system/support/deny.c`);
  const body = async ({ tapkit, owner }, io) => {
    const blocking = () => owner('print(os.get_blocking(fd))');
    const first = await tapkit.openTap({ fd: 9, io, hostAddresses: ['10.9.0.1/24'] });
    const second = await tapkit.openTap({ fd: 9, io });
    const seen = [blocking()];
    await first.close();
    const stack = await tapkit.createStack(second.interface, { addresses: ['10.9.0.2/24'] });
    seen.push((await stack.ping('10.9.0.1')).bytes, blocking());
    owner('os.set_blocking(fd, False)');
    await second.close();
    return [...seen, blocking()];
  };
  expect(await withDescriptor(ns, body, io, { wrapper })).toEqual(['True', 64, 'True', 'False']);
});

test("closing gives back the carrier, and leaves the frames that wait for the descriptor's owner", async () => {
  const seen = await withDescriptor(await createNamespace(), async ({ tapkit, owner, sh, require }) => {
    await sh(
      'sysctl -qw net.ipv6.conf.given.disable_ipv6=1; ip link set given up; ip address add 10.9.0.1/24 dev given',
    );
    const carrier = () => sh('cat /sys/class/net/given/carrier').then(Number);
    const first = await tapkit.openTap({ fd: 9 });
    require('node:child_process').spawnSync('ping', ['-c1', '-W0.01', '10.9.0.2']);
    first.setCarrier(false);
    await first.close();
    const seen = [await carrier(), owner('print(len(os.read(fd, 2000)))')];
    await sh('ip link set given carrier off');
    const second = await tapkit.openTap({ fd: 9 });
    seen.push(await carrier());
    await second.close();
    return [...seen, await carrier()];
  });
  expect(seen).toEqual([1, '42', 1, 0]);
});

test("closing gives back the link's own MTU for IPv6", async () => {
  const mtu = await withDescriptor(await createNamespace(), async ({ tapkit, sh }) => {
    await sh('sysctl -qw net.ipv6.conf.given.mtu=1450');
    await (await tapkit.openTap({ fd: 9, mtu: 9000 })).close();
    return sh('sysctl -n net.ipv6.conf.given.mtu');
  });
  expect(mtu).toBe('1450\n');
});

test.each([
  ['TAP', TAP, []],
  ['TUN', TUN, []],
  ['TAP, without any privilege', TAP, ['setpriv', '--bounding-set=-all', '--inh-caps=-all']],
])('a descriptor from another namespace is not taken for its namesake here (%s)', async (_, flags, become) => {
  const mode = flags === TAP ? 'tap' : 'tun';
  const wrapper = ['unshare', '-Urn', 'sh', '-c', `ip tuntap add given mode ${mode} && exec "$@"`, 'sh', ...become];
  const body = async ({ tapkit, sh, owner }, mode) => {
    // TUNSETPERSIST, so that the two devices have the same flags.
    owner('fcntl.ioctl(fd, 0x400454cb, 1)');
    const before = await sh('ip address show given');
    const open = mode === 'tap' ? tapkit.openTap : tapkit.openTun;
    const { code } = await open({ fd: 9, mtu: 1400, hostAddresses: ['10.9.0.1/24'] }).catch((error) => error);
    return { code, untouched: before === (await sh('ip address show given')) };
  };
  const result = await withDescriptor(await createNamespace(), body, mode, { flags, wrapper });
  expect(result).toEqual({ code: 'ENODEV', untouched: true });
});

test.each(['uring', 'aio', 'syscall'])(
  'frames leave in order when the owner shrinks the send buffer (%s)',
  async (io) => {
    const body = async ({ tapkit, owner, sh, once, until }, io) => {
      const [near, far] = [await tapkit.openTap({ fd: 9, io }), await tapkit.openTap({ name: 'far', io })];
      // TUNSETSNDBUF. The shaper holds each frame for a while, and until then it counts against the buffer.
      owner("fcntl.ioctl(fd, 0x400454d4, struct.pack('i', 20000))");
      await sh(`ip link add br0 up type bridge; ip link set given master br0; ip link set far master br0
      tc qdisc add dev far root tbf rate 200mbit burst 2k limit 10m`);
      await until(async () => (await sh('bridge link')).match(/forwarding/g)?.length === 2);
      const numbers = [];
      tapkit.createFrameStream(far.interface).on('data', (frame) => {
        if (frame.readUInt16BE(12) === 0x88b5) numbers.push(frame.readUInt32BE(14));
      });
      const out = tapkit.createFrameStream(near.interface).resume();
      for (let number = 0; number < 5000; number++) {
        const frame = Buffer.alloc(1000);
        frame.write('02000000000202000000000188b5', 'hex');
        frame.writeUInt32BE(number, 14);
        if (!out.write(frame)) await once(out, 'drain');
      }
      await until(() => numbers.length === 5000);
      const stalled = near.controller.getOutputQueue().getStallCount() > 0;
      await Promise.all([near.close(), far.close()]);
      return { stalled, misplaced: numbers.filter((number, at) => number !== at).length };
    };
    expect(await withDescriptor(await createNamespace(), body, io)).toEqual({ stalled: true, misplaced: 0 });
  },
);

test.each(['uring', 'aio'])('a frame that Linux refuses costs none of those written with it (%s)', async (io) => {
  const body = async ({ tapkit, sh }, io) => {
    const card = await tapkit.openTun({ fd: 9, io });
    const out = tapkit.createFrameStream(card.interface);
    // Every third is of no IP version.
    const packets = Array.from({ length: 60 }, (_, at) => Buffer.alloc(40, at % 3 === 0 ? 0 : 0x45));
    await Promise.all(packets.map((packet) => new Promise((done) => out.write(packet, done))));
    await card.close();
    return [card.counters().drops.refusedByKernel, Number(await sh('cat /sys/class/net/given/statistics/rx_packets'))];
  };
  expect(await withDescriptor(await createNamespace(), body, io, { flags: TUN })).toEqual([20, 40]);
});
