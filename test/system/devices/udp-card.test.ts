import { expect, test } from 'vitest';
import { createNamespace } from '../support/namespace.js';

const BACK_ENDS = ['uring', 'aio', 'syscall'];
const run = async (body, argument) => (await createNamespace()).program(body, argument);

test.each(BACK_ENDS)('strangers, wrong VNIs and short datagrams are counted and dropped (%s)', async (io) => {
  const result = await run(async ({ tapkit, require, once, until, descriptors }, io) => {
    const before = descriptors();
    const ends = { remoteAddress: '127.0.0.2', remotePort: 5000, localAddress: '127.0.0.1', localPort: 0, io };
    const frame = Buffer.alloc(60, 0xff);
    const packet = Buffer.concat([Buffer.from('4500003c', 'hex'), Buffer.alloc(56)]);
    const vxlan = (header) => Buffer.concat([Buffer.from(header, 'hex'), frame]);
    const cases = [
      [{}, frame, [frame.subarray(0, 13), Buffer.alloc(0)]],
      [{ type: 'ip' }, packet, [packet.subarray(0, 59), frame]],
      // Reserved bits do not count, but the flag does.
      [
        { vni: 7 },
        vxlan('ffffffff000007ff'),
        [vxlan('0800000000000800'), vxlan('0000000000000700'), frame.subarray(0, 21)],
      ],
    ];
    const send = async (card, address, port, datagrams) => {
      const socket = require('node:dgram').createSocket('udp4');
      await once(socket.bind(port, address), 'listening');
      for (const bytes of datagrams) await new Promise((sent) => socket.send(bytes, card.localPort, '127.0.0.1', sent));
      await once(socket.close(), 'close');
    };
    const seen = [];
    for (const [options, good, bad] of cases) {
      const card = await tapkit.openUdp({ ...ends, ...options });
      const lengths = [];
      tapkit.createFrameStream(card.interface).on('data', ({ length }) => lengths.push(length));
      await send(card, '127.0.0.3', 5000, [good]);
      await send(card, '127.0.0.2', 5001, [good]);
      await send(card, '127.0.0.2', 5000, [...bad, good]);
      await until(() => lengths.length === (options.vni ? 2 : 1));
      seen.push({ name: card.name, io: card.backEnd, lengths, drops: card.counters().drops });
      await card.close();
    }
    await until(() => descriptors() <= before + 1);
    return { seen, mbufs: tapkit.mbufPool.stats().inUse.mbufs };
  }, io);
  expect(result).toEqual({
    mbufs: 0,
    seen: [
      { name: 'udp0', io, lengths: [60], drops: { stranger: 2, truncated: 2 } },
      { name: 'udp0', io, lengths: [60], drops: { stranger: 2, truncated: 2 } },
      { name: 'vxlan0', io, lengths: [60, 60], drops: { stranger: 1, wrongVni: 2, truncated: 1 } },
    ],
  });
});

test.each(BACK_ENDS)('frames of any lengths arrive whole, padded and in order, one a datagram (%s)', async (io) => {
  const result = await run(async ({ tapkit, require, once, until }, io) => {
    const lengths = [...Array(150).fill(100), 99, 100, 101, 14, 14, ...Array(60).fill(1514), 9014, 9014, 60_000, 15];
    const frames = lengths.map((length, index) => Buffer.alloc(length, index));
    const at = (localPort, remotePort) =>
      tapkit.openUdp({ remoteAddress: '::1', localPort, remotePort, mtu: 65_521, io });
    const cards = [await at(5000, 5001), await at(5001, 5000), await at(5002, 5003)];
    const [near, far, toSocket] = cards.map((card) => tapkit.createFrameStream(card.interface, { queueLength: 999 }));
    const socket = require('node:dgram').createSocket({ type: 'udp6', recvBufferSize: 4 << 20 });
    await once(socket.bind(5003, '::1'), 'listening');
    const received = [[], []];
    far.on('data', (frame) => received[0].push(frame));
    socket.on('message', (frame) => received[1].push(frame));
    for (const frame of frames) near.write(frame);
    await until(() => received[0].length === frames.length);
    for (const [index, frame] of frames.entries()) {
      toSocket.write(frame);
      if (index % 50 === 0) await until(() => received[1].length > index);
    }
    toSocket.write(Buffer.alloc(65_535));
    await until(() => received[1].length === frames.length && cards[2].counters().drops.tooLong === 1);
    socket.close();
    await Promise.all(cards.map((card) => card.close()));
    const padded = frames.map((frame) => Buffer.concat([frame], Math.max(60, frame.length)));
    return received.map((list) => list.every((frame, index) => frame.equals(padded[index])));
  }, io);
  expect(result).toEqual([true, true]);
});

test('two stacks talk through UDP cards without privilege, and what Linux drops is counted', async () => {
  const result = await run(async ({ tapkit, once, require }) => {
    const { createHash, randomBytes } = require('node:crypto');
    // Loads the addon, which the other user may not be able to read.
    await (await tapkit.openUdp({ remoteAddress: '127.0.0.1', remotePort: 9, localPort: 0 })).close();
    process.setuid(65_534);
    const open = (n) => tapkit.openUdp({ remoteAddress: `127.0.0.${3 - n}`, localAddress: `127.0.0.${n}`, vni: 1 });
    const cards = [await open(1), await open(2)];
    const [a, b] = await Promise.all(
      cards.map((card, i) => tapkit.createStack(card.interface, { addresses: [`10.0.0.${i + 1}/24`] })),
    );
    const data = randomBytes(5e6);
    b.createServer((socket) => socket.end(data)).listen(80);
    const hash = createHash('sha256');
    await once(
      a.connect(80, '10.0.0.2').on('data', (chunk) => hash.update(chunk)),
      'end',
    );
    await Promise.all([a.close(), b.close()]);
    const flood = "import socket\nfor _ in range(2000): socket.socket(2, 2).sendto(bytes(60000), ('127.0.0.1', 4789))";
    require('node:child_process').execFileSync('/usr/bin/python3', ['-c', flood], { cwd: '/' });
    const { kernelQueue } = cards[0].counters().drops;
    cards[0].unref();
    await cards[1].close();
    return { same: hash.digest('hex') === createHash('sha256').update(data).digest('hex'), kernelQueue };
  });
  expect(result.same).toBe(true);
  expect(result.kernelQueue).toBeGreaterThan(1800);
});

test.each(BACK_ENDS)('after Linux has refused a batch, datagrams go one by one (%s)', async (io) => {
  const result = await run(async ({ tapkit, sh, until }, io) => {
    const open = (n) =>
      tapkit.openUdp({ localAddress: `192.0.2.${n}`, remoteAddress: `192.0.2.${3 - n}`, remotePort: 5000, io });
    const writes = async () => JSON.parse(await sh('nstat -asjz')).kernel.UdpOutDatagrams;
    await sh('ip address add 192.0.2.1 dev lo && ip route add blackhole 192.0.2.2');
    const card = await open(1);
    const frames = tapkit.createFrameStream(card.interface);
    const sendTen = (stream) => Array.from({ length: 10 }, () => stream.write(Buffer.alloc(100)));
    // A black hole gives EINVAL, as does a route that takes no batches.
    sendTen(frames);
    await until(() => card.counters().drops.unreachable === 10);
    await sh('ip address add 192.0.2.2 dev lo');
    const peer = await open(2);
    sendTen(frames);
    await until(() => peer.counters().inputPackets === 10);
    const singly = await writes();
    sendTen(tapkit.createFrameStream(peer.interface));
    await until(() => card.counters().inputPackets === 10);
    await Promise.all([card.close(), peer.close()]);
    return [singly, (await writes()) - singly];
  }, io);
  expect(result).toEqual([10, 1]);
});

test.each(BACK_ENDS)('a full send buffer holds the sender back, and loses and reorders nothing (%s)', async (io) => {
  const result = await run(async ({ tapkit, sh, once, until }, io) => {
    // So slow at first that even a slow writer fills the buffer.
    const shape = (rate) => sh(`tc qdisc replace dev lo root handle 1: tbf rate ${rate} burst 128k limit 100m`);
    await shape('1mbit');
    const open = (localPort, remotePort) => tapkit.openUdp({ remoteAddress: '127.0.0.1', localPort, remotePort, io });
    const cards = [await open(5000, 5001), await open(5001, 5000)];
    const [near, far] = cards.map((card) => tapkit.createFrameStream(card.interface));
    const numbers = [];
    let waited = false;
    far.on('data', (frame) => numbers.push(frame.readUInt32BE(20)));
    for (let number = 0; number < 20_000; number++) {
      const frame = Buffer.alloc(1400);
      frame.writeUInt32BE(number, 20);
      if (near.write(frame)) continue;
      await Promise.all([once(near, 'drain'), waited || shape('300mbit')]);
      waited = true;
    }
    // Linux counts what was sent, since on a busy machine the receiver's socket may overflow.
    await until(async () => (await sh('tc -s qdisc show dev lo')).includes(' 20000 pkt (dropped 0,'));
    await until(() => numbers.length === 20_000 || (numbers.length > 1000 && cards[1].counters().drops.kernelQueue));
    await Promise.all(cards.map((card) => card.close()));
    const ordered = numbers.every((number, at) => at === 0 || number > numbers[at - 1]);
    return { waited, ordered, drops: cards[0].counters().drops };
  }, io);
  expect(result).toEqual({ waited: true, ordered: true, drops: {} });
});

test('a link-local peer is reached through its zone', async () => {
  const ns = await createNamespace();
  await ns.sh(`ip link add v1 type veth peer name v2 && ip link set v1 up && ip link set v2 up &&
    ip address add fe80::1/64 dev v1 nodad && ip address add fe80::2/64 dev v2 nodad`);
  const length = await ns.program(async ({ tapkit, once }) => {
    const open = (localAddress, remoteAddress) => tapkit.openUdp({ localAddress, remoteAddress, remotePort: 5000 });
    const cards = [await open('fe80::1%v1', 'fe80::2%v1'), await open('fe80::2%v2', 'fe80::1%v2')];
    const [near, far] = cards.map((card) => tapkit.createFrameStream(card.interface));
    const again = setInterval(() => near.write(Buffer.alloc(70)), 50);
    const [frame] = await once(far, 'data');
    clearInterval(again);
    await Promise.all(cards.map((card) => card.close()));
    return frame.length;
  });
  expect(length).toBe(70);
});

test('wrong options and a taken port are named, and leave nothing behind', async () => {
  const { errors, left } = await run(async ({ tapkit, descriptors }) => {
    const peer = { remoteAddress: '127.0.0.1', remotePort: 5000 };
    const first = await tapkit.openUdp(peer);
    const count = () => JSON.stringify([descriptors(), tapkit.OSMetaClass.getInstanceCounts()]);
    const before = count();
    const errors = [];
    for (const options of [
      undefined,
      { remoteAddress: '127.0.0.1' },
      peer,
      ...[
        { peer: 1 },
        { localAddress: '192.0.2.9' },
        { localAddress: '::1' },
        { remoteAddress: '224.0.0.1' },
        { remoteAddress: 'fe80::1' },
        { remoteAddress: 'fe80::1%none' },
        { vni: 2 ** 24 },
        { vni: 1, type: 'ip' },
        { name: '', localPort: 0 },
      ].map((wrong) => ({ ...peer, ...wrong })),
    ]) {
      await tapkit.openUdp(options).catch(({ code, message }) => errors.push(`${code} ${message}`));
    }
    const left = count() !== before;
    await first.close();
    return { errors, left };
  });
  expect(left).toBe(false);
  expect(errors).toEqual(
    [
      /takes its options as an object/,
      /needs its peer/,
      /^EADDRINUSE Cannot bind a UDP socket to 0.0.0.0:5000.*Choose another local port/,
      /no option "peer"/,
      /^EADDRNOTAVAIL .* 192.0.2.9:5000/,
      /different families/,
      /not a unicast address/,
      /zone/,
      /^ENODEV There is no device none/,
      /vni must be a whole number from 0 to 16777215/,
      /VXLAN carries Ethernet frames/,
      /name must be/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
});

test('a card has no member beyond those that are declared', async () => {
  const names = await run(async ({ tapkit }) => {
    const card = (await tapkit.openUdp({ remoteAddress: 'localhost', vni: 1 })).unref();
    const base = tapkit.createPair()[0];
    return [card, Object.getPrototypeOf(card)].flatMap(Object.getOwnPropertyNames).filter((name) => !(name in base));
  });
  expect(names.join(' ')).toBe(
    'type backEnd io offload localAddress localPort remoteAddress remotePort peers ref unref',
  );
});
