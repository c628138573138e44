/** What the owner of a device finds after tapkit has used it. */
import { expect, test } from 'vitest';
import { createNamespace, NODE } from '../support/namespace.js';

/** All that the namespace has been given, without what Linux makes by itself or changes with the carrier. */
async function configuration(ns) {
  const text = await ns.sh(`ip -o -d link; ip -o address; ip route show table all; cat /sys/class/net/old/tun_flags
    ip neighbour show nud permanent; ip neighbour show proxy; ethtool -k old | grep -c ': on'
    cd /proc/sys/net/ipv6 && grep -sr . conf/old neigh/old/mcast_solicit || true`);
  return text
    .split('\n')
    .filter((line) => !/fe80::(?!77)|fe80::\/64|proto kernel/.test(line))
    .map((line) => line.replace(/ (qdisc|state) \S+| (tentative|linkdown)|NO-CARRIER,|,LOWER_UP|\d+sec/g, ''))
    .map((line) => line.replace(/ bridge(_slave)? .*/, ''));
}

async function deviceWith(setUp, flags = '') {
  const ns = await createNamespace();
  await ns.sh(`set -e; ip tuntap add old mode tap ${flags}; ${setUp}`);
  return ns;
}

/** Opens the device, runs the owner's commands meanwhile, and closes it. Returns the error if it did not open. */
function borrow(ns, options, meanwhile = 'true') {
  const body = async ({ tapkit, sh }, { options, meanwhile }) => {
    const card = await tapkit.openTap({ name: 'old', ...options }).catch((error) => error);
    if (card instanceof Error) return `${card.code} ${card.message}`;
    await sh(`set -e; ${meanwhile}`);
    return card.close();
  };
  return ns.program(body, { options, meanwhile });
}

const NEIGHBOUR = 'lladdr 02:00:00:00:00:09 dev old';

test.each([
  [
    'IPv6 addresses and neighbours of a link that is down',
    `ip address add fd09::1/64 dev old; ip address add fd09::2/64 dev old nodad noprefixroute
    ip address add fd0a::1 peer fd0a::2 dev old metric 9 valid_lft 900 preferred_lft 800
    ip address add fe80::77/64 dev old; ip neighbour add fd09::9 ${NEIGHBOUR}; ip neighbour add 10.9.0.9 ${NEIGHBOUR}
    ip neighbour add proxy fd09::8 dev old`,
    { hostAddresses: ['fd09::3/64', 'fd09::1/64', '10.9.0.1/24'] },
  ],
  [
    'routes and neighbours of a link without an IPv4 address',
    `ip link set old up; ip route add 10.5.0.0/16 dev lo; ip route append 10.5.0.0/16 dev old
    ip route add 10.4.0.0/16 dev old table 7; ip route add 10.6.0.1 dev old
    ip route add 10.3.0.0/16 via 10.6.0.1 mtu 1300
    ip route add 10.2.0.0/16 nexthop via 10.1.0.1 dev old onlink nexthop via 10.1.0.2 dev old onlink
    ip route add fd09::/64 dev old metric 256; ip neighbour add 10.6.0.1 ${NEIGHBOUR}`,
    { hostAddresses: ['10.9.0.1/24', 'fd09::1/64'] },
  ],
  [
    'MTUs of an IPv6 route and of a stacked link',
    `ip link set old up; ip route add fd05::/64 dev old mtu 1400
    ip link add upper link old type macvlan`,
    { mtu: 1300 },
  ],
  [
    'IPv6 settings, over an MTU that is too small for IPv6',
    'sysctl -qw net.ipv6.conf.old.accept_ra=0 net.ipv6.conf.old.disable_ipv6=1 net.ipv6.neigh.old.mcast_solicit=7',
    { mtu: 600 },
  ],
])('closing keeps the %s', async (_, setUp, options) => {
  const ns = await deviceWith(setUp, 'one_queue');
  const before = await configuration(ns);
  expect(await borrow(ns, options)).toBeNull();
  expect(await configuration(ns)).toEqual(before);
});

test.each([
  ['an address', 'ip address add fd09::1/64 dev old'],
  ['a route', 'ip link set old up; ip route add fd05::/64 dev old'],
  ["a bridge's address", 'ip link add br0 type bridge; ip link set old master br0; ip address add fd09::1/64 dev br0'],
])('an MTU under 1280 is refused where it would delete %s', async (_, setUp) => {
  const ns = await deviceWith(setUp);
  const before = await configuration(ns);
  expect(await borrow(ns, { mtu: 1279 })).toMatch(/^EADDRINUSE An MTU of 1279 would .* delete the IPv6.*Use 1280/);
  expect(await configuration(ns)).toEqual(before);
});

test('what the owner sets while the device is open stays, with the link state and MTU that it needs', async () => {
  const ns = await deviceWith('ip link set old mtu 1000');
  const meanwhile = `ip address add 10.9.0.7/24 dev old; ip route add 10.5.0.0/16 via 10.9.0.9
    ip address add fd09::7/64 dev old; ip link set old txqlen 50`;
  await borrow(ns, { mtu: 1500, hostAddresses: ['10.9.0.1/24'] }, meanwhile);
  const [{ flags, mtu, txqlen, addr_info }] = JSON.parse(await ns.sh('ip -j address show old scope global'));
  expect([flags.includes('UP'), mtu, txqlen]).toEqual([true, 1500, 50]);
  expect(addr_info.flatMap(({ local }) => local ?? [])).toEqual(['10.9.0.7', 'fd09::7']);
  expect(await ns.sh('ip route')).toMatch(/^10.5.0.0\/16 via 10.9.0.9 dev old/m);
});

test.each([
  'the first of two queues closes first',
  'a busy worker is terminated',
  'the process exits under a worker',
  'the process exits while it is busy',
  'no descriptor is left',
])('the device is restored when %s', async (ending) => {
  const ns = await deviceWith('ip address add fd09::1/64 dev old', /queues/.test(ending) ? 'multi_queue' : 'pi');
  const before = await configuration(ns);
  const body = async ({ tapkit, require, once, sh }, ending) => {
    const options = { name: 'old', mtu: 9000, hostAddresses: ['10.9.0.1/24'], multiQueue: /queues/.test(ending) };
    const card = /worker/.test(ending) ? null : await tapkit.openTap(options);
    if (/descriptor/.test(ending)) {
      await sh(`prlimit --pid ${process.pid} --nofile=100`);
      try {
        for (let count = 0; count < 100; count++) require('node:fs').openSync('/dev/null');
      } catch {
        return card.close();
      }
    }
    // A batch this long has io_uring hold on to the device.
    const flood = (frames) =>
      Promise.all(Array.from({ length: 300 }, () => new Promise((done) => frames.write(Buffer.alloc(60, 2), done))));
    if (/while/.test(ending)) await flood(tapkit.createFrameStream(card.interface)).then(() => process.exit());
    const source = `(async ({ parentPort, workerData }) => {
      const { openTap, createFrameStream } = await import(workerData);
      const card = await openTap(${JSON.stringify(options)});
      await (${flood})(createFrameStream(card.interface));
      parentPort.once('message', () => card.close()).postMessage('open');
    })(require('node:worker_threads'))`;
    const workerData = require.resolve('../../../dist/index.js');
    const worker = new (require('node:worker_threads').Worker)(source, { eval: true, workerData });
    await once(worker, 'message');
    if (/exits/.test(ending)) process.exit();
    if (card === null) return worker.terminate();
    await card.close();
    await sh('ip address show old | grep 10.9.0.1');
    worker.postMessage('close');
  };
  // process.exit() skips the freeing of V8's heap, which the leak sanitizer would report.
  const env = { ...process.env, ASAN_OPTIONS: `detect_leaks=${Number(!/exits/.test(ending))}` };
  const program = ns.start([...NODE, 'test/system/support/program.js', String(body), JSON.stringify(ending)], { env });
  expect(await program.exited).toMatchObject({ status: 0, stderr: '' });
  expect(await configuration(ns)).toEqual(before);
});

test('a group that cannot be set is refused before the owner is', async () => {
  const ns = await createNamespace();
  const open = `import { openTap } from './dist/index.js';
    await openTap({ name: 'old', owner: 0, group: 1234 }).catch(({ message }) => console.log(message));`;
  const script = `ip tuntap add old mode tap && ${process.execPath} --input-type=module -e "$0" && ip -d link show old`;
  const { stdout } = await ns.start(['unshare', '-Urn', 'sh', '-c', script, open]).exited;
  expect(stdout).toMatch(/^Cannot give old to group 1234.* persist on (?!user)/s);
});

test('the carrier belongs to the device: each queue sees it and can set it', async () => {
  const ns = await createNamespace();
  const seen = await ns.program(async ({ tapkit, sh, until }) => {
    const open = () => tapkit.openTap({ name: 'mq', multiQueue: true, hostAddresses: ['10.9.0.1/24'] });
    const [a, b] = [await open(), await open()];
    const stack = await tapkit.createStack(b.interface, { addresses: ['10.9.0.2/24'] });
    const carrier = async () => Number(await sh('cat /sys/class/net/mq/carrier'));
    a.setCarrier(false);
    await until(() => !b.active);
    const late = await open();
    const seen = [await carrier(), late.active];
    await a.close();
    b.setCarrier(true);
    await until(() => late.active);
    await late.close();
    seen.push(await carrier(), (await stack.ping('10.9.0.1')).bytes);
    await b.close();
    return seen;
  });
  expect(seen).toEqual([0, false, 1, 64]);
});
