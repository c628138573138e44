import { expect, test } from 'vitest';
import { createHost, inLab } from './gateway-host.js';

const run = async (body, argument) => inLab(await createHost({ resolver: false }), body, argument);

test('a closed port is refused and a missing route is unreachable, and neither connects first', async () => {
  const codes = await run(async (lab, { sh }) => {
    await lab.start();
    await sh('ip route add unreachable 203.0.113.0/25; ip -6 route add prohibit 2001:db8:1::/64');
    const hosts = ['192.0.2.1', '2001:db8::1', '198.51.100.1', '203.0.113.1', '2001:db8:1::1'];
    return [await Promise.all(hosts.map((host) => lab.dial(81, host))), lab.gateway.counters().stack.tcp.connections];
  });
  expect(codes).toEqual([['ECONNREFUSED', 'ECONNREFUSED', 'ENETUNREACH', 'EHOSTUNREACH', 'EACCES'], 0]);
});

test.each(['192.0.2.1', '2001:db8::1'])(
  'bytes of many flows come back unchanged from %s, at any pace',
  async (host) => {
    const result = await run(async (lab, { require, sleep }, host) => {
      const { randomBytes } = require('node:crypto');
      const { guest, gateway } = await lab.start();
      const port = await lab.listen((socket) => socket.pipe(socket));
      const sizes = [0, 1, 5000, 70_000, 3e6, 2e7, 2e7];
      const same = await Promise.all(
        sizes.map(async (size, index) => {
          const bytes = randomBytes(size);
          const socket = guest.connect({ port, host, allowHalfOpen: true }).end(bytes);
          const chunks = [];
          for await (const chunk of socket) if (chunks.push(chunk) % 50 === index) await sleep(10);
          return Buffer.concat(chunks).equals(bytes);
        }),
      );
      await lab.settled();
      return { same, flows: gateway.counters().flows };
    }, host);
    expect(result.same).toEqual(Array(7).fill(true));
    expect(result.flows).toMatchObject({ allowed: 7, sent: 43_075_001, received: 43_075_001, reasons: {} });
  },
);

test('the host may answer after the guest has ended, and the guest may send after the host has', async () => {
  const result = await run(async (lab) => {
    const { guest } = await lab.start();
    const late = await lab.listen(async (socket) => socket.end(`got ${await lab.readAll(socket)}`));
    const answer = String(
      await guest.connect({ port: late, host: '192.0.2.1', allowHalfOpen: true }).end('12345').toArray(),
    );
    let heard = null;
    const early = await lab.listen((socket) => {
      heard = lab.readAll(socket.end('bye'));
    });
    const socket = guest.connect({ port: early, host: '192.0.2.1', allowHalfOpen: true });
    const first = await lab.readAll(socket);
    socket.end(Buffer.alloc(1e6));
    await lab.settled();
    return [answer, first, await heard, lab.reasons()];
  });
  expect(result).toEqual(['got 5,end', [3, 'end'], [1e6, 'end'], [null, null]]);
});

test("the host's reset reaches a slow guest after the data, even if the guest is writing", async () => {
  const result = await run(async (lab, { sleep, until, sh }) => {
    const { guest } = await lab.start();
    const port = await lab.listen((socket) =>
      socket.write(Buffer.alloc(400_000), async () => {
        await until(async () => /^\S*\s*\d+\s+0\s/.test(await sh(`ss -Htn sport = :${port}`)));
        socket.resetAndDestroy();
      }),
    );
    const outcomes = [];
    for (const writes of [false, true]) {
      const socket = guest.connect(port, '192.0.2.1').pause();
      await sleep(300);
      if (writes) socket.write('x');
      await sleep(50);
      outcomes.push(await lab.readAll(socket));
    }
    await lab.settled();
    return outcomes;
  });
  expect(result).toEqual(Array(2).fill([400_000, 'ECONNRESET']));
});

test('a reset that comes together with the last data is not taken for an end', async () => {
  const outcomes = await run(async (lab) => {
    const { guest } = await lab.start();
    const port = await lab.listen((socket) =>
      socket.once('data', () => socket.write('half', () => socket.resetAndDestroy())),
    );
    const ask = (how) => {
      const socket = guest.connect({ port, host: '192.0.2.1', allowHalfOpen: true });
      socket[how]('ask');
      return lab.readAll(socket);
    };
    return [await ask('write'), await ask('end')];
  });
  expect(outcomes).toEqual(Array(2).fill([4, 'ECONNRESET']));
});

test("the guest's reset reaches a slow host after the data", async () => {
  const ns = await createHost({ resolver: false });
  // Node's own sockets take a reset that follows data for an end.
  const server = ns.start([
    'python3',
    '-uc',
    `import socket, time
s = socket.create_server(('', 80)); s.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 20000); print('ready')
c = s.accept()[0]; time.sleep(0.5); n = 0
try:
    while b := c.recv(9999): n += len(b)
except ConnectionResetError: print('reset after', n)`,
  ]);
  await server.waitFor(/ready/);
  const reasons = await inLab(ns, async (lab, { until }) => {
    const socket = (await lab.start()).guest.connect(80, '192.0.2.1');
    socket.write(Buffer.alloc(300_000));
    await until(() => socket.bytesAcknowledged === 300_000);
    socket.resetAndDestroy();
    await lab.settled();
    return lab.reasons();
  });
  expect([reasons, (await server.exited).stdout]).toEqual([['ECONNRESET'], 'ready\nreset after 300000\n']);
});

test('a side that has ended and then dies frees a flow on which nothing is sent', async () => {
  const reasons = await run(async (lab, { once, sleep }) => {
    const { guest } = await lab.start();
    const quiet = await lab.listen((socket) => socket.resume());
    const first = guest.connect({ port: quiet, host: '192.0.2.1', allowHalfOpen: true }).end('x');
    await sleep(100);
    first.resetAndDestroy();
    await lab.settled();
    const dying = await lab.listen((socket) => socket.end(() => setTimeout(() => socket.resetAndDestroy(), 100)));
    await once(guest.connect({ port: dying, host: '192.0.2.1', allowHalfOpen: true }).resume(), 'end');
    await lab.settled();
    return lab.reasons();
  });
  expect(reasons).toEqual(['EPIPE', 'EPIPE']);
});

test('thousands of resets during the handshake leak no slot and no socket', async () => {
  const result = await run(async (lab, { tapkit, require, until, descriptors }) => {
    const { cards, gateway, guest } = await lab.start({ policy: ({ id }) => id % 2 === 0 || Promise.resolve(true) });
    // A connection that is given up while the host connects ends with a FIN, which the server must answer.
    const port = await lab.listen((socket) => socket.resume(), { allowHalfOpen: false });
    const before = descriptors();
    let seen = 0;
    // A SYN for an address, from the guest's, and then a reset: at once, or when the gateway has begun to connect.
    const frames = tapkit.createFrameStream(cards[1].interface).resume();
    const mac = (card) => Buffer.from(card.mac.replaceAll(':', ''), 'hex');
    const checksum = (...parts) => ~fold(Buffer.concat(parts)) & 0xffff;
    const fold = (bytes) => bytes.reduce((sum, byte, at) => ((sum + (at % 2 ? byte : byte << 8) - 1) % 0xffff) + 1, 0);
    const segment = (from, flags) => {
      const ip = Buffer.from('4500002800000000400600000a00020fc0000201', 'hex');
      const tcp = Buffer.from('0000000000000000000000005000ffff00000000', 'hex');
      tcp.writeUInt32BE(from * 0x10000 + port);
      tcp[7] = Number(flags === 4);
      tcp[13] = flags;
      ip.writeUInt16BE(checksum(ip), 10);
      tcp.writeUInt16BE(checksum(ip.subarray(12), Buffer.from([0, 6, 0, 20]), tcp), 16);
      return Buffer.concat([mac(cards[0]), mac(cards[1]), Buffer.from([8, 0]), ip, tcp]);
    };
    gateway.on('flow', () => seen++);
    for (let from = 1000; from < 4000; from++) {
      frames.write(segment(from, 2));
      for (let turns = from % 4; turns > 0; turns--) await require('node:timers/promises').setImmediate();
      frames.write(segment(from, 4));
    }
    await until(() => gateway.flows().length === 0 && gateway.counters().stack.tcp.connections === 0);
    await until(() => descriptors() === before);
    frames.destroy();
    return { many: seen > 2000, still: await lab.dial(port, '192.0.2.1'), guest: guest.leases().length };
  });
  expect(result).toEqual({ many: true, still: 'connected', guest: 1 });
});

test('guests that read nothing hold bounded memory, and other flows go on', async () => {
  const result = await run(async (lab, { sleep }) => {
    const { guest, gateway } = await lab.start();
    const block = Buffer.alloc(1 << 20);
    const endless = await lab.listen((socket) => {
      for (let i = 0; i < 8; i++) socket.write(block);
    });
    const finite = await lab.listen((socket) => socket.end(block));
    for (let i = 0; i < 400; i++) guest.connect(endless, '192.0.2.1').on('error', () => {});
    for (let last = -1; last !== gateway.counters().flows.received; await sleep(300))
      last = gateway.counters().flows.received;
    const held = gateway.counters().stack.tcp.bufferedBytes;
    return {
      bounded: held < (64 << 20) + (48 << 20) + 400 * 65_536,
      other: await lab.readAll(guest.connect(finite, '192.0.2.1')),
    };
  });
  expect(result).toEqual({ bounded: true, other: [1 << 20, 'end'] });
});

test('a table full of connections refuses the next, and closing resets both sides', async () => {
  const result = await run(async (lab, { once, until }) => {
    const { guest, gateway } = await lab.start({ maxFlows: 1 });
    let far = null;
    const port = await lab.listen((socket) => {
      far = lab.readAll(socket);
    });
    const socket = guest.connect(port, '192.0.2.1');
    await once(socket, 'connect');
    const second = await lab.dial(port, '192.0.2.1');
    const near = lab.readAll(socket);
    await until(() => far !== null);
    await gateway.close();
    return [second, await near, await far, lab.reasons()];
  });
  expect(result).toEqual(['ECONNREFUSED', [0, 'ECONNRESET'], [0, 'ECONNRESET'], ['tooManyFlows', 'closed']]);
});

test("a published port shows the guest the client's own address, and comes and goes while the gateway runs", async () => {
  const [ns, other] = await Promise.all([createHost({ resolver: false }), createHost({ resolver: false })]);
  await ns.sh(
    `ip link add lan type veth peer name lan netns ${other.pid}; ip address add 198.51.100.1/24 dev lan; ip link set lan up`,
  );
  await other.sh('ip address add 198.51.100.7/24 dev lan; ip link set lan up');
  const result = await inLab(
    ns,
    async (lab, { sh }, pid) => {
      const { guest, gateway } = await lab.start({ publish: [{ hostPort: 2222, guestPort: 22 }] });
      guest.createServer((socket) => socket.end(socket.remoteAddress).resume()).listen(22, '0.0.0.0');
      const udp = guest.createSocket('udp4', (_, from) => udp.send(from.address, from.port, from.address)).bind(53);
      const ask = (where, prefix = '') => sh(`echo | ${prefix} socat -t0.5 - ${where}`).catch(() => 'failed');
      const there = `nsenter -n -t ${pid}`;
      const seen = [await ask('tcp:127.0.0.1:2222'), await ask('tcp:198.51.100.1:2222', there)];
      const port = await gateway.publish({ hostAddress: '::', hostPort: 0, guestPort: 22 });
      await gateway.publish({ hostAddress: '0.0.0.0', hostPort: 5353, guestPort: 53, protocol: 'udp' });
      seen.push(await ask(`tcp:198.51.100.1:${port.hostPort}`, there), await ask(`tcp:[2001:db8::1]:${port.hostPort}`));
      seen.push(await ask('udp:198.51.100.1:5353', there), await ask('udp:127.0.0.1:5353'));
      await port.close();
      seen.push(await ask(`tcp:127.0.0.1:${port.hostPort}`), gateway.published().length);
      const errors = [
        { hostPort: 2222 },
        { hostPort: 1, hostAddress: '203.0.113.1' },
        { hostPort: 1, guestAddress: '10.0.2.2' },
        {},
      ];
      for (const options of errors)
        seen.push(await gateway.publish({ guestPort: 1, ...options }).catch(({ code }) => code));
      await gateway.publish({ hostPort: 2223, guestPort: 23 });
      await ask('tcp:127.0.0.1:2223');
      return [...seen, lab.ended.at(-1)];
    },
    other.pid,
  );
  expect(result).toMatchObject([
    ...['10.0.2.2', 'failed', '198.51.100.7', '10.0.2.2', '198.51.100.7', '10.0.2.2', 'failed', 2],
    ...['EADDRINUSE', 'EADDRNOTAVAIL', 'ERR_INVALID_ARG_VALUE', 'ERR_OUT_OF_RANGE'],
    [{ direction: 'inbound', sourceAddress: '127.0.0.1', port: 23 }, { reason: 'ECONNREFUSED' }],
  ]);
});
