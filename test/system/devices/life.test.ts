import { expect, test } from 'vitest';
import { hostsOn, lastEvent, readyEvent } from '../support/machines.js';
import { createNamespace, until } from '../support/namespace.js';

const NOTHING = { mbufs: 0, smallClusters: 0, largeClusters: 0 };

test('a worker with a busy device is terminated 50 times, and leaves nothing', { timeout: 180_000 }, async () => {
  const ns = await createNamespace();
  const result = await ns.program(async ({ require, once, sleep, descriptors }) => {
    const { Worker } = require('node:worker_threads');
    const busy = `(async ({ parentPort, workerData }) => {
      const { openTap, createStack } = await import(workerData);
      parentPort.postMessage('opening');
      const card = await openTap({ name: 'tap0', hostAddresses: ['10.77.0.1/24'] });
      const stack = await createStack(card.interface, { addresses: ['10.77.0.2/24'] });
      await stack.ping('10.77.0.1');
      parentPort.postMessage('busy');
      for (let i = 0; i < 8; i++) (async () => { for (let n = 0; n < 1e5; n++) await stack.ping('10.77.0.1', { size: 3000 }); })();
    })(require('node:worker_threads'))`;
    const round = async (number) => {
      const worker = new Worker(busy, { eval: true, workerData: require.resolve('../../../dist/index.js') });
      const messages = require('node:events').on(worker, 'message');
      // The extra rounds end it in the middle of opening.
      for (let count = number < 50 ? 2 : 1; count > 0; count--) await messages.next();
      await sleep(number % 8);
      void worker.terminate();
      await once(worker, 'exit');
    };
    await round(0);
    const before = descriptors();
    for (let number = 0; number < 58; number++) await round(number);
    return { leaked: descriptors() - before, devices: require('node:fs').existsSync('/sys/class/net/tap0') };
  });
  expect(result).toEqual({ leaked: 0, devices: false });
});

test('1,000 rounds of open, traffic and close leave objects, mbufs and descriptors as they were', {
  timeout: 240_000,
}, async () => {
  const ns = await createNamespace();
  // A device that persists is quick to reopen, where making one waits for the kernel.
  await ns.sh('ip tuntap add tap0 mode tap vnet_hdr && ip address add 10.77.0.1/24 dev tap0 && ip link set tap0 up');
  const [before, after] = await ns.program(async ({ tapkit, descriptors, sh }) => {
    await sh('ip link set tap0 address 02:00:00:00:00:01');
    const counts = () => [tapkit.OSMetaClass.getInstanceCounts(), tapkit.mbufPool.stats().inUse, descriptors()];
    const round = async () => {
      const card = await tapkit.openTap({ name: 'tap0', offload: false, mac: '02:00:00:00:00:02' });
      const frames = tapkit.createFrameStream(card.interface);
      await new Promise((written) => frames.write(Buffer.alloc(60, 2), written));
      await card.close();
      if (card.counters().outputPackets !== 1) throw new Error(JSON.stringify(card.counters()));
    };
    await round();
    const start = counts();
    for (let number = 0; number < 1000; number++) await round();
    return [start, counts()];
  });
  expect(after).toEqual(before);
  expect(await ns.sh('cat /sys/class/net/tap0/statistics/rx_packets')).toBe('1001\n');
});

test('closing an idle device frees its name at once, even with a child running, and lets the process exit', async () => {
  const ns = await createNamespace();
  const result = await ns.program(async ({ tapkit, require, once }) => {
    const exists = () => require('node:fs').existsSync('/sys/class/net/tap0');
    const card = await tapkit.openTap({ name: 'tap0' });
    const child = require('node:child_process').spawn('cat');
    await once(child, 'spawn');
    const open = exists();
    void card.close();
    const closed = exists();
    child.stdin.end();
    await card.close();
    (await tapkit.openTap({ name: 'tap0', mode: 'create' })).unref();
    return { open, closed };
  });
  expect(result).toEqual({ open: true, closed: false });
});

test.each(['uring', 'aio', 'syscall'])('close() inside a receive callback, and twice, is harmless (%s)', async (io) => {
  const ns = await createNamespace();
  const result = await ns.program(async ({ tapkit, require, once }, io) => {
    const card = await tapkit.openTap({ io, hostAddresses: ['10.77.0.1/24'] });
    const stack = await tapkit.createStack(card.interface, { addresses: ['10.77.0.2/24'] });
    await stack.ping('10.77.0.1');
    let calls = 0;
    const client = {
      input(packet) {
        tapkit.mbuf_freem(packet);
        if (++calls !== 4) return;
        void card.close();
        void card.close();
      },
      detached() {},
    };
    card.interface.attachClient(client, 'Test');
    require('node:child_process').spawnSync('ping', ['-c20', '-l20', '-W0.01', '10.77.0.2']);
    await once(card, 'close');
    return { calls, inUse: tapkit.mbufPool.stats().inUse };
  }, io);
  expect(result).toEqual({ calls: 4, inUse: NOTHING });
});

test.each(['idle', 'busy'])('deleting a device that is %s gives one error, and fails its sockets', async (state) => {
  const ns = await createNamespace();
  const result = await ns.program(async ({ tapkit, require, once, sh, until }, state) => {
    const card = await tapkit.openTap({ hostAddresses: ['10.77.0.1/24'] });
    const stack = await tapkit.createStack(card.interface, { addresses: ['10.77.0.2/24'] });
    const errors = [];
    card.on('error', (error) => errors.push(error.message));
    let far = null;
    const server = require('node:net').createServer((socket) => {
      far = socket.on('error', () => {});
      if (state === 'busy') require('node:fs').createReadStream('/dev/zero', { end: 1e10 }).pipe(socket);
    });
    await once(server.listen(5000, '10.77.0.1'), 'listening');
    const socket = stack.connect(5000, '10.77.0.1').resume();
    const failed = once(socket, 'error');
    await until(() => far && (state === 'idle' || socket.bytesRead > 1e6));
    await sh('ip link del tap0');
    const [{ code }] = await failed;
    await card.close();
    far.resetAndDestroy();
    server.close();
    return { errors, code, inUse: tapkit.mbufPool.stats().inUse };
  }, state);
  expect(result).toEqual({ errors: [expect.stringMatching(/^tap0 was deleted/)], code: 'ENODEV', inUse: NOTHING });
});

test('the command line exits 1 and names a device that is deleted, in another namespace too', async () => {
  const ns = await createNamespace();
  const up = ns.tapkit('up', 'wire');
  const bridge = ns.tapkit('bridge', 'a0', 'b0', '--json');
  await Promise.all([up.waitFor(/Ctrl-C/), readyEvent(bridge)]);
  const [host] = await hostsOn(ns, ['b0']);
  await Promise.all([ns.sh('ip link del wire'), host.sh('ip link del b0')]);
  expect(await up.exited).toMatchObject({ status: 1, stderr: expect.stringMatching(/^tapkit: wire was deleted.*\n$/) });
  expect(await bridge.exited).toMatchObject({ status: 1, stderr: expect.stringMatching(/^tapkit: b0 was deleted/) });
  expect(lastEvent(bridge)).toMatchObject({ event: 'stopped', error: { code: 'ENODEV' }, pool: { inUse: NOTHING } });
  expect(await ns.sh('ip -br link')).not.toMatch(/a0/);
});

test('a link that goes down and up in mid-transfer counts its drops, and the transfer finishes', async () => {
  const ns = await createNamespace();
  const bridge = ns.tapkit('bridge', 'a0', 'b0', '--json');
  await readyEvent(bridge);
  const [near, far] = await hostsOn(ns, ['a0', 'b0']);
  await far.start(['iperf3', '-s', '-1', '--forceflush']).waitFor(/listening/);
  const client = near.start(['iperf3', '-c', '10.77.0.2', '-n', '24M', '-b', '100M', '-i', '0.1', '--forceflush']);
  await client.waitFor(/Bytes/);
  await far.sh('ip link set b0 down');
  await near.run('ping -c 3 -i 0.01 -W 0.1 10.77.0.2');
  await far.sh('ip link set b0 up');
  expect(await client.exited).toMatchObject({ status: 0, stdout: expect.stringMatching(/24\.0 MBytes.*sender/) });
  await near.sh('ping -c 1 10.77.0.2');
  expect(lastEvent(await bridge.stop()).interfaces[1].drops.linkDown).toBeGreaterThanOrEqual(3);
});

test('changes from outside arrive as events, also after a rename and two moves', async () => {
  const [ns, second, third] = [await createNamespace(), await createNamespace(), await createNamespace()];
  const program = ns.startProgram(async ({ tapkit, once }) => {
    const card = await tapkit.openTap();
    card.on('link', (active) => console.log(`link ${active}`)).on('mtu', (mtu) => console.log(`mtu ${mtu}`));
    console.log('open');
    await once(card, 'close').catch((error) => console.log(error.code));
  });
  const lines = () => program.stdout.trim().split('\n');
  const expected = ['open'];
  await program.waitFor(/open/);
  for (const [where, command, event] of [
    [ns, 'set tap0 mtu 9000', 'mtu 9000'],
    [ns, 'set tap0 down', 'link false'],
    [ns, 'set tap0 name wire up', 'link true'],
    [ns, `set wire netns ${second.pid}`, 'link false'],
    [second, 'set wire up', 'link true'],
    [second, `set wire netns ${third.pid}`, 'link false'],
    [third, 'set wire mtu 1280', 'mtu 1280'],
    [third, 'del wire', 'ENODEV'],
  ]) {
    await where.sh(`ip link ${command}`);
    expected.push(event);
    await until(() => lines().length >= expected.length, event);
  }
  expect((await program.exited).status).toBe(0);
  expect(lines()).toEqual([...expected, 'result null']);
});

test("the card's link status drives the carrier, and its MTU the device's", async () => {
  const ns = await createNamespace();
  const result = await ns.program(async ({ tapkit, sh }) => {
    const card = await tapkit.openTap();
    const seen = [];
    for (const change of [
      () => {},
      () => card.setCarrier(false),
      () => card.setCarrier(true),
      () => card.setMtu(4000),
    ]) {
      change();
      seen.push([card.active, card.mtu, await sh('cd /sys/class/net/tap0 && echo -n $(cat carrier mtu)')]);
    }
    await card.close();
    return seen;
  });
  expect(result).toEqual([
    [true, 1500, '1 1500'],
    [false, 1500, '0 1500'],
    [true, 1500, '1 1500'],
    [true, 4000, '1 4000'],
  ]);
});

test('reading pauses while the pool is empty, and loses nothing when it resumes', async () => {
  const ns = await createNamespace();
  const result = await ns.program(async ({ tapkit, sh, until }) => {
    tapkit.mbufPool.configure({ largeClusters: 2 });
    const card = await tapkit.openTap({ hostAddresses: ['10.77.0.1/24'] });
    await tapkit.createStack(card.interface, { addresses: ['10.77.0.2/24'] });
    const held = [tapkit.mbuf_allocpacket(9000), tapkit.mbuf_allocpacket(9000)];
    const before = card.counters().inputPackets;
    const ping = sh('ping -c 5 -l 5 -w 15 10.77.0.2');
    await until(() => tapkit.mbufPool.stats().failures > 20);
    const whileEmpty = card.counters().inputPackets - before;
    held.forEach(tapkit.mbuf_freem);
    const output = await ping;
    await card.close();
    return { whileEmpty, output };
  });
  expect(result).toEqual({ whileEmpty: 0, output: expect.stringMatching(/ 5 received/) });
});

test('an open card keeps the process alive while its pool is empty or it sleeps, and wakes still unplugged', async () => {
  const ns = await createNamespace();
  const result = await ns.program(async ({ tapkit, require, sleep }) => {
    tapkit.mbufPool.configure({ largeClusters: 1 });
    const card = await tapkit.openTap({ hostAddresses: ['10.77.0.1/24'] });
    const { controller } = card;
    const held = tapkit.mbuf_allocpacket(9000);
    require('node:child_process').spawnSync('ping', ['-c1', '-W0.01', '10.77.0.2']);
    while (tapkit.mbufPool.stats().failures < 3) await sleep(5, null, { ref: false });
    tapkit.mbuf_freem(held);
    card.setCarrier(false);
    controller.PMinit();
    controller.registerPowerDriver(controller, [{ capabilityFlags: 0 }, { capabilityFlags: tapkit.kIOPMDeviceUsable }]);
    for (const state of [1, 0, 1]) {
      controller.changePowerStateTo(state);
      await sleep(5, null, { ref: false });
    }
    const unplugged = card.active;
    card.setCarrier(true);
    return [unplugged, card.unref().active];
  });
  expect(result).toEqual([false, true]);
});

test('what Linux sends while the cable is out never arrives', async () => {
  const result = await (await createNamespace()).program(async ({ tapkit, sh, until }) => {
    // Without a queue in front of it, Linux goes on sending on a device that has no carrier.
    await sh('sysctl -qw net.ipv6.conf.default.disable_ipv6=1');
    const card = await tapkit.openTap({ name: 'tap0', hostAddresses: ['10.9.0.1/24'] });
    await sh('tc qdisc replace dev tap0 root noqueue');
    const lengths = [];
    tapkit.createFrameStream(card.interface).on('data', (frame) => lengths.push(frame.length));
    const broadcast = (size) => sh(`ping -b -c 1 -W 0.01 -s ${size} 10.9.0.255 || true`);
    card.setCarrier(false);
    await broadcast(100);
    card.setCarrier(true);
    await until(async () => (await broadcast(200)) && lengths.length > 0);
    await card.close();
    return [...new Set(lengths)];
  });
  expect(result).toEqual([242]);
});

test('a change that comes while descriptors are short arrives late, and does the card no harm', async () => {
  const [ns, other] = [await createNamespace(), await createNamespace()];
  const result = await ns.program(async ({ tapkit, require, sh, sleep, until }, pid) => {
    const { closeSync, openSync } = require('node:fs');
    const card = await tapkit.openTap({ name: 'tap0' });
    // A device of the same name here must not be taken for ours.
    await sh(`ip link set tap0 netns ${pid} && ip tuntap add tap0 mode tap && ip link set tap0 mtu 1300`);
    await sh(`prlimit --pid ${process.pid} --nofile=100`);
    const seen = [];
    card.on('mtu', (mtu) => seen.push(mtu));
    for (const spare of [0, 1]) {
      require('node:child_process').execSync(`nsenter -t ${pid} -n ip link set tap0 mtu ${1400 + spare}`);
      const taken = [];
      try {
        while (taken.length < 100) taken.push(openSync('/dev/null'));
      } catch {
        taken.splice(0, spare).forEach((fd) => void closeSync(fd));
      }
      await sleep(20);
      seen.push(await tapkit.openTap().catch(({ code, message }) => `${code} ${/ulimit/.test(message)}`));
      for (const fd of taken) closeSync(fd);
      await until(() => card.mtu === 1400 + spare);
    }
    await card.close();
    return seen;
  }, other.pid);
  expect(result).toEqual(['EMFILE true', 1400, 'EMFILE true', 1401]);
});

test('a frame that is read before the news of a larger MTU is dropped, never cut, and the next is whole', async () => {
  const ns = await createNamespace();
  await ns.sh('sysctl -qw net.ipv6.conf.default.disable_ipv6=1');
  const result = await ns.program(async ({ tapkit, require, sh, until }) => {
    const card = await tapkit.openTap({ offload: false, hostAddresses: ['10.77.0.1/24'] });
    const lengths = [];
    tapkit.createFrameStream(card.interface).on('data', (frame) => lengths.push(frame.length));
    await sh(`ip neighbour add 10.77.0.2 lladdr ${card.mac} dev tap0`);
    const ping = 'ping -c1 -W0.01 -s 4000 10.77.0.2 || true';
    const device = card.controller[require('../../../dist/internals.js').DEVICE];
    device.refresh = () => {};
    await sh(`ip link set tap0 mtu 9000; ${ping}`);
    await until(() => card.counters().drops.truncated);
    delete device.refresh;
    card.setMtu(9000);
    await sh(ping);
    await until(() => lengths.length > 0);
    await card.close();
    return { lengths, drops: card.counters().drops, inUse: tapkit.mbufPool.stats().inUse };
  });
  expect(result).toEqual({ lengths: [4042], drops: { truncated: 1 }, inUse: NOTHING });
});

test('a device that has been under heavy load goes at once, and its descriptor can serve the next', async () => {
  const ns = await createNamespace();
  const result = await ns.program(async ({ tapkit, require }) => {
    const { existsSync, readFileSync } = require('node:fs');
    const other = await tapkit.openTap({ name: 'other' });
    const seen = [];
    for (const name of ['first', 'second']) {
      const card = await tapkit.openTap({ name });
      const frames = tapkit.createFrameStream(card.interface);
      const writes = Array.from({ length: 200 }, () => new Promise((done) => frames.write(Buffer.alloc(60, 2), done)));
      await Promise.all(writes);
      await new Promise(setImmediate);
      seen.push(Number(readFileSync(`/sys/class/net/${name}/statistics/rx_packets`)));
      void card.close();
      seen.push(existsSync(`/sys/class/net/${name}`));
    }
    await other.close();
    return seen;
  });
  expect(result).toEqual([200, false, 200, false]);
});

test('card.io keeps to its two released values, and card.backEnd also names AIO', async () => {
  const result = await (await createNamespace()).program(async ({ tapkit }) => {
    const cards = [
      await tapkit.openTap({ io: 'aio' }),
      await tapkit.openUdp({ remoteAddress: '::1', vni: 1, io: 'aio' }),
    ];
    await Promise.all(cards.map((card) => card.close()));
    return cards.map(({ io, backEnd }) => ({ io, backEnd }));
  });
  expect(result).toEqual(Array(2).fill({ io: 'syscall', backEnd: 'aio' }));
});
