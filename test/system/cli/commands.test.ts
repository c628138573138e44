import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { lastEvent, readyEvent, unprivileged } from '../support/machines.js';
import { CLI, createNamespace, NODE, temporaryFolder, until } from '../support/namespace.js';
import { codeBlocks } from '../support/pages.js';

const NOTHING = { mbufs: 0, smallClusters: 0, largeClusters: 0 };

describe('up', () => {
  test.each([
    ['uring', []],
    ['uring', ['--no-offload']],
    ['aio', []],
    ['syscall', []],
    ['syscall', ['--no-offload']],
  ])("answers Linux's arping and ping at every size, and a flood: %s %s", async (io, flags) => {
    const ns = await createNamespace();
    const up = ns.tapkit('up', '--json', '--io', io, '--mac', '02-AB-00-00-00-01', ...flags);
    expect(await readyEvent(up)).toMatchObject({
      io,
      interfaces: [{ name: 'tap0', type: 'tap', mtu: 1500, mac: '02:ab:00:00:00:01', offload: flags.length === 0 }],
      addresses: ['10.77.0.2/24'],
      hostAddresses: ['10.77.0.1/24'],
    });
    expect(await ns.sh('arping -c 1 -I tap0 10.77.0.2')).toMatch(/02:AB:00:00:00:01/);
    const sizes = [0, 1, 17, 18, 56, 1471, 1472, 1473, 1932, 2952, 2953, 9000, 32_768, 65_506, 65_507];
    const pings = await ns.sh(`set -e; for size in ${sizes.join(' ')}; do ping -c 1 -p c3 -s $size 10.77.0.2; done`);
    expect([...pings.matchAll(/^(\d+) bytes from/gm)].map((match) => match[1] - 8)).toEqual(sizes);
    expect(pings).not.toMatch(/wrong|BAD|truncated/);
    // Linux's counters judge the loss: ping itself does not wait for replies that are still on their way.
    expect(await ns.sh('ping -q -f -c 20000 -w 50 10.77.0.2')).toMatch(/ 200\d\d received/);
    const icmp = () => ns.sh('nstat -saj').then((text) => JSON.parse(text).kernel);
    const sent = (await icmp()).IcmpOutEchos;
    await until(async () => (await icmp()).IcmpInEchoReps === sent, 'a reply to every request');
    const ended = await up.stop();
    expect(ended).toMatchObject({ status: 0, stderr: '' });
    expect(lastEvent(ended)).toMatchObject({
      event: 'stopped',
      stack: { echoesAnswered: sent },
      pool: { inUse: NOTHING },
    });
  });

  test('counts and drops malformed frames, and goes on', async () => {
    const ns = await createNamespace();
    const up = ns.tapkit('up', '--json');
    await readyEvent(up);
    const python = `import random, socket
random.seed(1)
wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0); wire.bind(('tap0', 0))
for kind in ('0800', '0806', '86dd') * 100:
    wire.send(bytes.fromhex('ffffffffffff020000000009' + kind) + random.randbytes(random.randrange(80)))`;
    expect((await ns.start(['python3', '-c', python]).exited).stderr).toBe('');
    await ns.sh('ping -c 1 10.77.0.2');
    const { stack, pool } = lastEvent(await up.stop());
    expect(Object.values(stack.drops).reduce((sum, count) => sum + count)).toBeGreaterThanOrEqual(300);
    expect(pool.inUse).toEqual(NOTHING);
  });

  test.each(['SIGINT', 'SIGTERM'])('%s ends it with status 0, and leaves no device', async (signal) => {
    const ns = await createNamespace();
    const up = ns.tapkit('up', 'wire');
    await up.waitFor(/Ctrl-C/);
    expect(await up.stop(signal)).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/^wire is up.*frames in/s),
    });
    expect(await ns.sh('ip address')).not.toMatch(/wire|10\.77/);
  });

  test('runs a command and exits as it does, or stops it at a signal', async () => {
    const ns = await createNamespace();
    const exited = (...command) => ns.tapkit('up', '--', ...command).exited;
    expect(await exited('sh', '-c', 'echo "$@"; exit 7', 'sh', '--mtu', '--')).toMatchObject({
      status: 7,
      stdout: '--mtu --\n',
    });
    expect((await exited('sh', '-c', 'kill -USR2 $$')).status).toBe(140);
    expect(await exited('no-such-command')).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/Cannot run no-such/),
    });
    const up = ns.tapkit('up', '--', 'sh', '-c', 'echo $$; exec sleep 50');
    const [pid] = await up.waitFor(/\d+/);
    expect((await up.stop('SIGTERM')).status).toBe(0);
    expect(existsSync(`/proc/${pid}`)).toBe(false);
  });

  test('sets only the addresses that are given, however they are spelt, on TUN too', async () => {
    const ns = await createNamespace();
    const flags = ['--tun', '--address', 'FD77:0::0002/64', '--host-address', 'fd77::1/64', '--serve', 'http,echo'];
    const script = 'ip -o address show tap0 && ping -c 1 fd77::2 && curl -fsS --noproxy "*" http://[fd77::2]/';
    const { status, stdout } = await ns.tapkit('up', ...flags, '--', 'sh', '-c', script).exited;
    expect([status, /inet6 fd77::1\/64/.test(stdout), /10\.77\.0\.1/.test(stdout)]).toEqual([0, true, false]);
  });

  test('--isolate keeps the device out of this namespace, and ends with its parent', async () => {
    const ns = await createNamespace();
    const up = ns.tapkit('up', '--isolate', '--json');
    const { pid } = await readyEvent(up);
    expect(await ns.sh('ip link')).not.toMatch(/tap0/);
    await ns.sh(`nsenter --target=${pid} --net ping -c 1 10.77.0.2`);
    expect(lastEvent(await up.stop('SIGKILL')).event).toBe('stopped');
  });

  test('a capture to stdout is all that stdout carries, and one to a file is whole after Ctrl-C', async () => {
    const ns = await createNamespace();
    const live = await ns.run(
      `${process.execPath} ${CLI} up --json --capture - -- ping -c 2 -i 0.01 10.77.0.2 | tcpdump -nr - icmp`,
    );
    expect(live.stdout.match(/ICMP echo/g)).toHaveLength(4);
    expect(live.stderr).toMatch(/"event":"ready".*2 received.*"event":"stopped"/s);

    const file = join(temporaryFolder(), 'busy.pcapng');
    const up = ns.tapkit('up', '--json', '--capture', file, '--snaplen', '64');
    await readyEvent(up);
    const flood = ns.start(['ping', '-f', '-w', '20', '10.77.0.2']);
    await until(async () => Number(await ns.sh('cat /sys/class/net/tap0/statistics/rx_packets')) > 2000);
    const { capture } = lastEvent(await up.stop());
    await flood.stop();
    expect(Number(await ns.sh(`tcpdump -nr ${file} --count | cut -d' ' -f1`))).toBe(capture.packets);
  });

  test('a full disk under the capture gives one message, and traffic goes on', async () => {
    const ns = await createNamespace();
    const folder = temporaryFolder();
    await ns.sh(`mount -t tmpfs -o size=16k tmpfs ${folder}`);
    const script = 'ping -q -f -c 500 -s 1000 -w 20 10.77.0.2 && sleep 0.3 && ping -c 1 10.77.0.2';
    const { status, stderr } = await ns.tapkit('up', '--capture', `${folder}/x`, '--', 'sh', '-c', script).exited;
    expect([status, stderr]).toEqual([0, expect.stringMatching(/^tapkit: .*(ENOSPC|full|space).*\n$/)]);
  });
});

describe('ping', () => {
  test('gets answers from Linux, and prints as ping(8) does', async () => {
    const ns = await createNamespace();
    const { status, stdout } = await ns.tapkit('ping', '10.77.0.1', '-c', '2', '-i', '0.01', '-s', '3000').exited;
    expect(status).toBe(0);
    expect(stdout.replace(/\d+\.\d+( ms|\/)|\d+ms|time=\d+ ms/g, '#').split('\n')).toEqual([
      'PING 10.77.0.1 (10.77.0.1) 3000(3028) bytes of data.',
      expect.stringMatching(/^3008 bytes from 10.77.0.1: icmp_seq=1 ttl=64 /),
      expect.stringMatching(/^3008 bytes from 10.77.0.1: icmp_seq=2 ttl=64 /),
      '',
      '--- 10.77.0.1 ping statistics ---',
      '2 packets transmitted, 2 received, 0% packet loss, time #',
      'rtt min/avg/max/mdev = ####',
      '',
    ]);
  });

  test('floods over IPv6 through a gateway, as one JSON document', async () => {
    const ns = await createNamespace();
    await ns.sh('ip address add fd78::1/128 dev lo');
    const addresses = ['--address', 'fd77::2/64', '--host-address', 'fd77::1/64', '--gateway', 'fd77::1'];
    const { stdout } = await ns.tapkit('ping', 'fd78::1', '-c200', '-i0', '--device', 'wire', '--json', ...addresses)
      .exited;
    expect(JSON.parse(stdout)).toMatchObject({ transmitted: 200, received: 200, lossPercent: 0 });
  });

  test('exits 1 without an answer, 2 without a route, and sums up at Ctrl-C', async () => {
    const ns = await createNamespace();
    const silent = await ns.tapkit('ping', '10.77.0.9', '-c1', '-W0.1').exited;
    expect(silent).toMatchObject({ status: 1, stdout: expect.stringMatching(/0 received, 100% packet loss/) });
    const unroutable = await ns.tapkit('ping', '10.78.0.1').exited;
    expect(unroutable).toMatchObject({ status: 2, stderr: expect.stringMatching(/unreachable.*--gateway/) });
    const endless = ns.tapkit('ping', '10.77.0.1', '-i', '30');
    await endless.waitFor(/icmp_seq=1/);
    expect(await endless.stop()).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/1 packets transmitted, 1 rec/),
    });
  });
});

test.each([
  ['', /Usage: tapkit/],
  ['upp', /unknown command.*Did you mean up/s],
  ['up --adress 10.0.0.1/8', /unknown option.*Did you mean --address/s],
  ['up --mtu 67', /--mtu.*from 68 to 65521/],
  ['up --address 10.77.0.2', /prefix length.*like 10.77.0.2\/24/],
  ['up --address 10.77.0.1/24 --host-address 10.77.0.1/24', /cannot both be 10.77.0.1/],
  ['up --mac 02:00', /not a MAC address/],
  ['up --tun --mac 02:00:00:00:00:01', /cannot be used with/],
  ['up --serve echo,ftp', /Choose from echo/],
  ['up --gateway 10.99.0.1', /gateway/],
  ['up tap0 true', /put -- before/],
  ['ping example', /not an IP address/],
  ['ping 10.77.0.1 -s 65508', /0 to 65507/],
  ['bridge a0', /two or more/],
  ['bridge a0 b0 --delay 20', /with a unit/],
])('`tapkit %s` is a wrong call, with its remedy', async (words, message) => {
  const ns = await createNamespace();
  const ended = await ns.tapkit(...words.split(' ').filter(Boolean)).exited;
  expect(ended).toMatchObject({ status: 2, stdout: '', stderr: expect.stringMatching(message) });
  expect(ended.stderr).not.toMatch(/^\s+at /m);
});

test('ioreg and stats show a running instance', async () => {
  const ns = await createNamespace();
  const name = 'é<&>';
  await readyEvent(ns.tapkit('up', name, '--json'));
  const output = async (...args) => (await ns.tapkit(...args).exited).stdout;
  expect(await output('ioreg')).toMatch(/TapController.*é<&>.*IOEthernetInterface.*Stack/s);
  expect(await output('ioreg', name, '-l', '-c', 'IONetworkInterface')).toMatch(
    /^\+-o é<&>.*"IOMaxTransferUnit" = 1500/s,
  );
  const find = `import plistlib, sys
def names(entry): return [entry.get('BSD Name')] + [n for c in entry.get('IORegistryEntryChildren', []) for n in names(c)]
print(*filter(None, names(plistlib.loads(sys.stdin.buffer.read()))))`;
  expect(await ns.sh(`${process.execPath} ${CLI} ioreg -a -l | PYTHONUTF8=1 python3 -c "${find}"`)).toBe(`${name}\n`);

  const watch = ns.tapkit('stats', '--watch', '--json');
  ns.start(['ping', '-i', '0.05', '-w', '20', '10.77.0.2']);
  await watch.waitFor(/"outputPacketsPerSecond":[1-9]/);
  expect((await watch.stop()).status).toBe(0);
  expect(await output('stats', name)).toMatch(/^interfaces\n {2}é<&>\n {4}inputPackets +\d+.*echoesAnswered +[1-9]/s);
  expect(await ns.tapkit('stats', 'nothing').exited).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/nothing/),
  });
});

test('the demo runs for an unprivileged user, with nothing but Node and unshare', async () => {
  const tapkit = await unprivileged(await createNamespace());
  const { status, stdout, stderr } = await tapkit('demo').exited;
  expect([status, stderr]).toEqual([0, '']);
  expect(stdout).toMatch(/icmp_seq=3.*through the bridge +[\d.]+ Gbit\/s.*TapController.* 0 mbufs/s);
});

test('bench measures every line, with and without offloads', async () => {
  const ns = await createNamespace();
  const tapkit = await unprivileged(ns);
  const [, ...documented] = codeBlocks('docs/benchmarks.md', 'sh')[0].trim().split(' ');
  const args = [...documented, '--json', '--duration', '0.1', '--rounds', '2'];
  const { runs, peakResidentBytes, samples } = JSON.parse((await tapkit(...args).exited).stdout);
  expect([samples.tapkit.gbitPlain.length, runs[0].veth.bitsPerSecond > 0]).toEqual([2, true]);
  expect(await ns.sh('cat /tmp/tapkit-test-*/mine.svg')).toMatch(/^<svg.*tapkit stack, sending.*veth/s);
  expect(runs.map(({ offload }) => offload)).toEqual([true, false]);
  for (const { bridge, stack } of runs) {
    const { roundTripMicroseconds, ...rest } = bridge;
    const figures = [rest, roundTripMicroseconds, stack.receiving, stack.sending].flatMap(Object.values);
    expect([...figures, peakResidentBytes].filter((figure) => figure > 0)).toHaveLength(10);
  }
});

test('logs are readable lines on a terminal, and JSON otherwise', async () => {
  const ns = await createNamespace();
  const command = [...NODE, CLI, 'up', '--log-level', 'info', '--', 'true'];
  const onTerminal = await ns.start(['python3', '-c', 'import pty, sys; pty.spawn(sys.argv[1:])', ...command], {
    stdio: ['ignore', 'pipe', 'pipe'],
  }).exited;
  expect(onTerminal.stdout).toMatch(/\d\d:\d\d:\d\d {2}info +device open {2}device='tap0' {2}io=/);
  const [first] = (await ns.start(command).exited).stderr.split('\n');
  expect(JSON.parse(first)).toMatchObject({ level: 30, name: 'tapkit', msg: 'device open', device: 'tap0' });
});
