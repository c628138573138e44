import { expect, test } from 'vitest';
import { lastEvent, NOBODY, readyEvent, unprivileged } from '../support/machines.js';
import { createNamespace, NODE, ROOT } from '../support/namespace.js';

/** All that Linux tells of a device's settings. */
async function settings(ns, name) {
  const [{ flags, mtu, linkinfo, addr_info }] = JSON.parse(await ns.sh(`ip -d -j address show ${name}`));
  const offloads = await ns.sh(`ethtool -k ${name} | grep -E 'segmentation:|checksum' | cut -d[ -f1 | xargs`);
  return {
    up: flags.includes('UP'),
    mtu,
    linkinfo,
    offloads,
    addresses: addr_info.filter(({ scope }) => scope !== 'link'),
  };
}

/** Runs an ES module with descriptor 3 attached to a new device by Python, which prints whether it still blocks. */
function withDescriptor(ns, flags, setUp, source) {
  const python = `import fcntl, os, struct, subprocess, sys
fd = os.open('/dev/net/tun', os.O_RDWR)
fcntl.ioctl(fd, 0x400454ca, struct.pack('16sH22x', b'given', ${flags}))
${setUp}
status = subprocess.run(sys.argv[1:], pass_fds=[fd]).returncode
print('blocking', os.get_blocking(fd))
sys.exit(status)`;
  const module = `import * as tapkit from '${ROOT}dist/index.js'; ${source}`;
  return ns.start(['python3', '-c', python, ...NODE, '--input-type=module', '-e', module]).exited;
}

test('patterns take the first free name, and modes insist on a new or an existing device', async () => {
  const ns = await createNamespace();
  await ns.sh('ip tuntap add old mode tap');
  const result = await ns.program(async ({ tapkit: { openTap, openTun } }) => {
    const cards = [await openTap(), await openTap(), await openTun(), await openTap({ name: 'w%dx' })];
    cards.push(await openTap({ name: 'old', mode: 'attach' }));
    const refused = [openTap({ name: 'old', mode: 'create' }), openTap({ name: 'none', mode: 'attach' })];
    const codes = (await Promise.allSettled(refused)).map(({ reason }) => reason.code);
    for (const card of cards) await card.close();
    return { cards: cards.map(({ name, type, created }) => `${name} ${type} ${created}`), codes };
  });
  expect(result).toEqual({
    cards: ['tap0 tap true', 'tap1 tap true', 'tun0 tun true', 'w0x tap true', 'old tap false'],
    codes: ['EEXIST', 'ENODEV'],
  });
});

test('a persistent device outlives its card, with its owner and no offloads, until told to go', async () => {
  const ns = await createNamespace();
  const open = async ({ tapkit }, options) => (await tapkit.openTap({ name: 'kept', ...options })).close();
  await ns.program(open, { persist: true, owner: NOBODY, group: 1234, hostAddresses: ['10.77.0.1/24'] });
  const kept = await settings(ns, 'kept');
  expect(kept).toMatchObject({
    up: true,
    addresses: [{ local: '10.77.0.1' }],
    linkinfo: { info_data: { persist: true } },
  });
  expect(kept.offloads).not.toMatch(/tx-\S+ on/);
  expect(await ns.sh('cat /sys/class/net/kept/owner /sys/class/net/kept/group')).toBe(`${NOBODY}\n1234\n`);
  await ns.program(open, { persist: false });
  expect(await ns.sh('ls /sys/class/net')).not.toMatch(/kept/);
});

test.each([
  ['close', 'tap', ''],
  ['exit', 'tun', 'pi'],
  ['failure', 'tap', 'multi_queue'],
])('a device that was found is left as it was, after %s (%s %s)', async (ending, kind, flags) => {
  const ns = await createNamespace();
  await ns.sh(`ip tuntap add old mode ${kind} ${flags} && ip address add 10.77.1.1/24 dev old`);
  const before = await settings(ns, 'old');
  const program = ns.startProgram(
    async ({ tapkit }, { ending, kind }) => {
      const open = kind === 'tap' ? tapkit.openTap : tapkit.openTun;
      const hostAddresses = ['10.77.0.1/24', '10.77.1.1/24', 'fd77::1/64'];
      // Linux refuses IPv6 at this MTU, after the other changes have been made.
      if (ending === 'failure') return open({ name: 'old', mtu: 600, hostAddresses }).catch(({ message }) => message);
      const card = await open({ name: 'old', mtu: 9000, hostAddresses });
      const stack = await tapkit.createStack(card.interface, { addresses: ['10.77.0.2/24'] });
      console.log((await stack.ping('10.77.0.1', { size: 8000 })).bytes, card.offload);
      card.setCarrier(false);
      return void (ending === 'exit' ? card.unref() : card.close());
    },
    { ending, kind },
  );
  const stdout = expect.stringMatching(ending === 'failure' ? /refused the address fd77::1.*1280/ : /^8008 true/);
  expect(await program.exited).toMatchObject({ status: 0, stdout });
  expect(await settings(ns, 'old')).toEqual(before);
});

test('a ready-made device works for its unprivileged owner, and is as before afterwards', async () => {
  const ns = await createNamespace();
  await ns.sh(
    `ip tuntap add tap0 mode tap user ${NOBODY} && ip address add 10.77.0.1/24 dev tap0 && ip link set tap0 up`,
  );
  const before = await settings(ns, 'tap0');
  const tapkit = await unprivileged(ns);
  const up = tapkit('up', '--json', '--serve', 'http');
  expect((await readyEvent(up)).interfaces).toMatchObject([{ name: 'tap0', offload: true }]);
  await ns.sh('ping -c 1 -w 10 10.77.0.2 && curl -fsS --noproxy "*" http://10.77.0.2/');
  expect(JSON.parse((await tapkit('stats', '--json').exited).stdout).stack.echoesAnswered).toBeGreaterThan(0);
  expect(await up.stop()).toMatchObject({ status: 0, stderr: '' });
  expect(await settings(ns, 'tap0')).toEqual(before);
});

test.each([
  ['openTap', 'plain', 0x1002, '', false],
  ['openTun', 'packet information', 0x0001, '', false],
  ['openTap', 'a 12-byte virtio header', 0x5002, "fcntl.ioctl(fd, 0x400454d8, struct.pack('i', 12))", true],
  ['openTun', 'both', 0x4001, 'fcntl.ioctl(fd, 0x400454d0, 7)', true],
])('%s takes an inherited descriptor in its own format: %s', async (open, _, flags, setUp, offload) => {
  const source = `const card = await tapkit.${open}({ fd: 3, hostAddresses: ['10.77.0.1/24', 'fd77::1/64'] });
    const stack = await tapkit.createStack(card.interface, { addresses: ['10.77.0.2/24', 'fd77::2/64'] });
    const replies = [await stack.ping('10.77.0.1', { size: 3000 }), await stack.ping('fd77::1')];
    await card.close();
    console.log(card.name, card.created, card.offload, ...replies.map((reply) => reply.bytes));`;
  const { stdout, stderr } = await withDescriptor(await createNamespace(), flags, setUp, source);
  expect(stdout + stderr).toBe(`given false ${offload} 3008 64\nblocking True\n`);
});

test.each(
  [1280, 1500, 9000, 65_521].flatMap((mtu) => [
    [mtu, '--io=uring'],
    [mtu, '--no-offload'],
  ]),
)('full-size frames are not cut at MTU %i, with or without a VLAN tag (%s)', async (mtu, flag) => {
  const ns = await createNamespace();
  const bridge = ns.tapkit('bridge', 'a0', 'b0', '--mtu', String(mtu), flag, '--json');
  await readyEvent(bridge);
  // Linux takes the tag off a frame before a packet socket sees it.
  const python = `import os, socket
near, far = (socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) for _ in 'ab')
near.bind(('a0', 0)); far.bind(('b0', 3)); far.settimeout(10)
addresses = bytes.fromhex('020000000002020000000001')
for tag in (b'', bytes.fromhex('81000005')):
    rest = bytes.fromhex('88b5') + os.urandom(${mtu})
    near.send(addresses + tag + rest)
    while not (frame := far.recv(70000)).startswith(addresses): pass
    print(frame == addresses + rest)`;
  expect(await ns.start(['python3', '-c', python]).exited).toMatchObject({ stdout: 'True\nTrue\n', stderr: '' });
  expect(lastEvent(await bridge.stop()).interfaces.map(({ drops }) => drops.tooLong)).toEqual([undefined, undefined]);
});

test('the queues of a multi-queue device share its flows, and it stays until the last closes', async () => {
  const ns = await createNamespace();
  const result = await ns.program(async ({ tapkit, require, sh, until }) => {
    const options = { name: 'mq', multiQueue: true, hostAddresses: ['10.77.0.1/24'] };
    const cards = [await tapkit.openTun(options), await tapkit.openTun(options)];
    const refusal = await tapkit.openTun({ name: 'mq' }).catch(({ code }) => code);
    const counts = [0, 0];
    for (const [index, card] of cards.entries()) {
      tapkit.createFrameStream(card.interface).on('data', (packet) => {
        if (packet[0] === 0x45) counts[index]++;
      });
    }
    const socket = require('node:dgram').createSocket('udp4');
    const send = async (total) => {
      for (let port = 1; port <= 100; port++) socket.send('x', port, '10.77.0.2');
      await until(() => counts[0] + counts[1] === total);
      return [...counts];
    };
    const shared = await send(100);
    await cards[0].close();
    const alone = await send(200);
    await cards[1].close();
    socket.close();
    return { refusal, shared, moved: alone[1] - shared[1], left: await sh('ls /sys/class/net') };
  });
  expect(result).toMatchObject({ refusal: 'EBUSY', moved: 100, left: expect.not.stringMatching(/mq/) });
  expect(Math.min(...result.shared)).toBeGreaterThan(10);
});

test('frames that find the send buffer full stall the queue, and go out in order when it empties', async () => {
  const ns = await createNamespace();
  const result = await ns.program(async ({ tapkit, require, until }) => {
    // Linux lets go of a frame at once unless a shaping qdisc holds it, so writes are made to fail, as EAGAIN.
    const { prototype } = require('../../../dist/internals.js').FrameTable;
    const { addFrame, result } = prototype;
    let full = false;
    prototype.addFrame = function (fd, write) {
      addFrame.call(this, full && write ? -1 : fd, write);
    };
    prototype.result = function (frame) {
      return result.call(this, frame) === -9 ? -11 : result.call(this, frame);
    };
    const card = await tapkit.openTap({ hostAddresses: ['10.77.0.1/24'] });
    const stack = await tapkit.createStack(card.interface, { addresses: ['10.77.0.2/24'] });
    await stack.ping('10.77.0.1');
    const received = [];
    const server = require('node:dgram').createSocket({ type: 'udp4', recvBufferSize: 1 << 20 }, (data) =>
      received.push(data[0]),
    );
    await new Promise((bound) => server.bind(5000, bound));
    full = true;
    const socket = stack.createSocket('udp4');
    for (let number = 0; number < 220; number++) socket.send(Buffer.of(number), 5000, '10.77.0.1');
    const queue = card.controller.getOutputQueue();
    await until(() => queue.getStallCount() > 0 && queue.getSize() > 50);
    const whileFull = received.length;
    full = false;
    await until(() => received.length === 220);
    server.close();
    await card.close();
    return { whileFull, received, inUse: tapkit.mbufPool.stats().inUse.mbufs };
  });
  expect(result).toEqual({ whileFull: 0, received: [...Array(220).keys()], inUse: 0 });
});

test('a subclass of TapController may have fields called kind and device', async () => {
  const opened = await (await createNamespace()).program(async ({ tapkit, sh }) => {
    class Uplink extends tapkit.TapController {
      kind = 'uplink';
      device = null;
    }
    const card = tapkit.startController(new Uplink());
    const [{ linkinfo }] = JSON.parse(await sh(`ip -j -d link show ${card.name}`));
    await card.close();
    return [card.name, linkinfo.info_data.type];
  });
  expect(opened).toEqual(['tap0', 'tap']);
});
