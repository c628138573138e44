/** Linux's queue of frames that wait to be read: its length, and the count of what it drops. */
import { expect, test } from 'vitest';
import { hostsOn, lastEvent, NOBODY, readyEvent, unprivileged } from '../support/machines.js';
import { createNamespace } from '../support/namespace.js';

/** A shell command that sends frames out of a device. Each has its own flow, so that they spread over the queues. */
const burst = (device, count) => `python3 -c "import socket
s = socket.socket(socket.AF_PACKET, socket.SOCK_RAW); s.bind(('${device}', 0x800))
for n in range(${count}):
    headers = 'ffffffffffff020000000001 0800 4500002e0000000040110000 0a4d0001 0a4d0002 %04x0009001a0000' % n
    try: s.send(bytes.fromhex(headers) + bytes(18))
    except OSError: pass"`;

/** Without IPv6, Linux sends nothing of its own accord. */
async function quietNamespace() {
  const ns = await createNamespace();
  await ns.sh('sysctl -qw net.ipv6.conf.default.disable_ipv6=1');
  return ns;
}

const lengthOf = async (ns, name) => Number(await ns.sh(`cat /sys/class/net/${name}/tx_queue_len`));

test("an overrun is counted once, without a borrowed device's earlier drops", async () => {
  const ns = await quietNamespace();
  await ns.sh('ip tuntap add tap0 mode tap && ip link set tap0 up');
  const rounds = await ns.program(
    async ({ tapkit, require, until }, command) => {
      const rounds = [];
      for (let round = 0; round < 2; round++) {
        const card = await tapkit.openTap({ name: 'tap0', queueLength: 100 });
        const atStart = card.counters().drops;
        tapkit.createFrameStream(card.interface).resume();
        require('node:child_process').execSync(command);
        await until(() => card.counters().inputPackets === 100);
        const whileOpen = card.interface.counters().drops;
        await card.close();
        rounds.push([atStart, whileOpen, card.counters().drops]);
      }
      return rounds;
    },
    burst('tap0', 350),
  );
  expect(rounds).toEqual(Array(2).fill([{}, { kernelQueue: 250 }, { kernelQueue: 250 }]));
  expect(await lengthOf(ns, 'tap0')).toBe(1000);
});

test('the queues of one device, on two threads, share its drops out between them', async () => {
  const ns = await quietNamespace();
  const result = await ns.program(
    async ({ tapkit, require, once }, command) => {
      const { execSync } = require('node:child_process');
      const options = { name: 'mq', multiQueue: true, queueLength: 10 };
      const cards = [await tapkit.openTap(options), await tapkit.openTap(options)];
      const source = `(async ({ parentPort, workerData }) => {
      const card = await (await import(workerData)).openTap(${JSON.stringify(options)});
      parentPort.once('message', () => card.close().then(() => parentPort.postMessage(card.counters())));
      parentPort.postMessage('open');
    })(require('node:worker_threads'))`;
      const workerData = require.resolve('../../../dist/index.js');
      const worker = new (require('node:worker_threads').Worker)(source, { eval: true, workerData });
      await once(worker, 'message');
      execSync(command);
      worker.postMessage('close');
      const counters = await once(worker, 'message');
      await cards[0].close();
      execSync(command);
      counters.push(...cards.map((card) => card.counters()));
      const linux = Number(execSync('cat /sys/class/net/mq/statistics/tx_dropped'));
      await cards[1].close();
      return { linux, ours: counters.reduce((sum, { drops }) => sum + (drops.kernelQueue ?? 0), 0) };
    },
    burst('mq', 300),
  );
  expect(result.linux).toBeGreaterThan(290);
  expect(result.ours).toBe(result.linux);
});

test('the last report has the drops of a device in another namespace, and not those of a namesake', async () => {
  const ns = await quietNamespace();
  const bridge = ns.tapkit('bridge', 'a0', 'b0', '--queue-length', '50', '--json');
  await readyEvent(bridge);
  const [host] = await hostsOn(ns, ['a0']);
  await ns.sh('ip tuntap add a0 mode tap');
  bridge.handle.kill('SIGSTOP');
  await host.sh(`sysctl -qw net.ipv6.conf.a0.disable_ipv6=1 && ${burst('a0', 400)}`);
  const linux = Number(await host.sh('cat /sys/class/net/a0/statistics/tx_dropped'));
  bridge.handle.kill('SIGCONT');
  expect(linux).toBeGreaterThanOrEqual(350);
  expect(lastEvent(await bridge.stop()).interfaces.map(({ drops }) => drops.kernelQueue)).toEqual([linux, undefined]);
});

test.each(['closed', 'deleted'])('the last count is taken when the device is %s with a backlog', async (end) => {
  const ns = await quietNamespace();
  const counters = await ns.program(
    async ({ tapkit, require, once }, { command, end }) => {
      const card = await tapkit.openTap({ name: 'tap0', queueLength: 100 });
      require('node:child_process').execSync(end === 'deleted' ? `${command} && ip link del tap0` : command);
      await (end === 'deleted' ? once(card, 'error') : card.close());
      return card.counters();
    },
    { command: burst('tap0', 350), end },
  );
  // Linux counts nothing for the frames that wait in a device which it deletes.
  expect(counters.drops).toEqual(end === 'deleted' ? { kernelQueue: 250 } : { kernelQueue: 250, closed: 100 });
});

test('drops that nobody has asked about outlast the namespace of their device', async () => {
  const ns = await quietNamespace();
  const dropped = await ns.program(
    async ({ tapkit, require, once, sleep }, command) => {
      const { execSync, spawn } = require('node:child_process');
      const card = await tapkit.openTap({ name: 'tap0', queueLength: 100 });
      const holder = spawn('unshare', ['-n', 'sh', '-c', 'sysctl -w net.ipv6.conf.default.disable_ipv6=1; exec cat']);
      await once(holder.stdout, 'data');
      const there = `nsenter -t ${holder.pid} -n`;
      execSync(`ip link set tap0 netns ${holder.pid} && ${there} ip link set tap0 up && ${there} ${command}`);
      // Two periods of the sampling timer: the first may end before any frame has been read.
      for (let period = 0; period < 2; period++) await sleep(1050);
      holder.stdin.end();
      await once(card, 'error');
      return card.counters().drops.kernelQueue;
    },
    burst('tap0', 350),
  );
  expect(dropped).toBe(250);
});

test("by default an impaired bridge takes a burst of two TCP senders' whole send buffers", async () => {
  const ns = await quietNamespace();
  const bridge = ns.tapkit('bridge', 'a0', 'b0', '--delay', '20ms', '--no-offload', '--json');
  await readyEvent(bridge);
  bridge.handle.kill('SIGSTOP');
  await ns.sh(burst('a0', 6000));
  bridge.handle.kill('SIGCONT');
  const arrived = () => ns.sh('cat /sys/class/net/b0/statistics/rx_packets');
  await expect.poll(arrived, { timeout: 20_000 }).toBe('6000\n');
  expect(lastEvent(await bridge.stop()).interfaces[0].drops).toEqual({});
});

test("the default yields to an owner's length and to a lack of privilege, and a given length does not", async () => {
  const ns = await createNamespace();
  await ns.sh(`ip tuntap add plain mode tap user ${NOBODY}; ip tuntap add tuned mode tap; ip link set tuned txqlen 77`);
  const tapkit = await unprivileged(ns);
  const show = (name) => ['--', '/bin/cat', `/sys/class/net/${name}/tx_queue_len`];
  const seen = [];
  for (const [start, name, ...flags] of [
    [ns.tapkit, 'plain'],
    [ns.tapkit, 'tuned'],
    [ns.tapkit, 'tuned', '--queue-length=5'],
    [tapkit, 'plain'],
  ]) {
    seen.push(Number((await start('up', name, ...flags, ...show(name)).exited).stdout));
  }
  expect(seen).toEqual([8192, 77, 5, 1000]);
  expect([await lengthOf(ns, 'plain'), await lengthOf(ns, 'tuned')]).toEqual([1000, 77]);
  expect(await tapkit('up', 'plain', '--queue-length=5').exited).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/Cannot set the queue length of plain to 5 without CAP_NET_ADMIN/),
  });
  expect((await ns.tapkit('up', '--queue-length=0').exited).status).toBe(2);
});
