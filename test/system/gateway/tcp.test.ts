/** TCP through the machine's real sockets. test/gateway has the relay's own logic, on a scripted host side. */
import { describe, expect, test } from 'vitest';
import { createHost, hideAddon, inLab, startPython } from '../support/gateway-host.js';
import { until } from '../support/namespace.js';

/** Python that reads the socket `peer` to its end, and prints how much came and how it ended. */
const READ_ALL = `
count = 0
try:
    while part := peer.recv(9999): count += len(part)
    print(count, 'end')
except OSError as error: print(count, errno.errorcode[error.errno])`;

describe.each(['with the addon', 'without the addon'])('%s', (kind) => {
  async function createMachine() {
    const ns = await createHost({ resolver: false });
    return kind === 'with the addon' ? ns : hideAddon(ns);
  }
  const run = async (body, argument) => inLab(await createMachine(), body, argument);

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
      const result = await run(async (lab, { require }, host) => {
        const { randomBytes } = require('node:crypto');
        const { guest, gateway } = await lab.start();
        const port = await lab.listen((socket) => socket.pipe(socket));
        const sizes = [0, 1, 5000, 70_000, 3e6, 2e7, 2e7];
        const same = await Promise.all(
          sizes.map(async (size, index) => {
            const bytes = randomBytes(size);
            const socket = guest.connect({ port, host, allowHalfOpen: true }).end(bytes);
            const chunks = [];
            for await (const chunk of socket) if (chunks.push(chunk) % 50 === index) await new Promise(setImmediate);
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
    const ns = await createMachine();
    // Node's own sockets take a reset that follows data for an end.
    const server = await startPython(
      ns,
      `server = socket.create_server(('', 80)); signal = socket.create_server(('', 81))
server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 20000); print('ready')
peer = server.accept()[0]; signal.accept()${READ_ALL}`,
    );
    const reasons = await inLab(ns, async (lab, { until }) => {
      const socket = (await lab.start()).guest.connect(80, '192.0.2.1');
      socket.write(Buffer.alloc(300_000));
      await until(() => socket.bytesAcknowledged === 300_000);
      socket.resetAndDestroy();
      await lab.dial(81, '192.0.2.1');
      await lab.settled();
      return lab.ended.filter(([{ port }]) => port === 80).map(([, { reason }]) => reason);
    });
    expect([reasons, (await server.exited).stdout]).toEqual([['ECONNRESET'], 'ready\n300000 ECONNRESET\n']);
  });

  test('a download whose server has timed out ends in a reset, and not in an end', async () => {
    const result = await run(async (lab, { sh, until, once }) => {
      const { guest } = await lab.start();
      const port = await lab.listen((socket) => socket.write(Buffer.alloc(2e7)));
      const socket = guest.connect(port, '192.0.2.1');
      await once(socket, 'readable');
      await sh(`sysctl -qw net.ipv4.tcp_retries2=1
      nft 'add table inet t; add chain inet t c { type filter hook input priority 0; }; add rule inet t c tcp dport ${port} drop'`);
      socket.write('never acknowledged');
      await until(async () => (await sh(`ss -Htn dport = :${port}`)) === '');
      const [, ending] = await lab.readAll(socket);
      return { ending, reasons: lab.reasons() };
    });
    expect(result).toEqual({ ending: 'ECONNRESET', reasons: ['ETIMEDOUT'] });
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
        seen.push(
          await ask(`tcp:198.51.100.1:${port.hostPort}`, there),
          await ask(`tcp:[2001:db8::1]:${port.hostPort}`),
        );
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
});

test.each([false, true])("the host's reset reaches a slow guest after the data (it writes: %s)", async (writes) => {
  const outcome = await inLab(
    await createHost({ resolver: false }),
    async (lab, { until, sh }, writes) => {
      const { guest, gateway } = await lab.start();
      // What the guest has no room for must fit the host socket's buffer.
      await sh("sysctl -qw net.ipv4.tcp_rmem='4096 4000000 4000000'");
      const port = await lab.listen((socket) =>
        socket.write(Buffer.alloc(400_000), async () => {
          await until(async () => /^\S*\s*\d+\s+0\s/.test(await sh(`ss -Htn sport = :${port}`)));
          socket.resetAndDestroy();
        }),
      );
      const socket = guest.connect(port, '192.0.2.1').pause();
      await until(async () => gateway.counters().flows.received > 0 && (await sh(`ss -Htn dport = :${port}`)) === '');
      const unread = 400_000 - gateway.counters().flows.received;
      if (writes) await new Promise((resolve) => socket.once('ack', resolve).write('x'));
      return { someWaited: unread > 0, read: await lab.readAll(socket) };
    },
    writes,
  );
  expect(outcome).toEqual({ someWaited: true, read: [400_000, 'ECONNRESET'] });
});

test('a side that has ended and then dies frees a flow on which nothing is sent', async () => {
  const reasons = await inLab(await createHost({ resolver: false }), async (lab, { once, until }) => {
    const { guest } = await lab.start();
    const sockets = [];
    const port = await lab.listen((socket) => sockets.push(socket.resume()));
    const first = guest.connect({ port, host: '192.0.2.1', allowHalfOpen: true }).end('x');
    await until(() => sockets[0]?.readableEnded);
    first.resetAndDestroy();
    await lab.settled();
    const second = guest.connect({ port, host: '192.0.2.1', allowHalfOpen: true }).on('error', () => {});
    await until(() => sockets.length === 2);
    await Promise.all([once(second.resume(), 'end'), once(sockets[1].end(), 'finish')]);
    sockets[1].resetAndDestroy();
    await lab.settled();
    return lab.reasons();
  });
  expect(reasons).toEqual(['EPIPE', 'EPIPE']);
});

test('urgent data stays in the stream, and does not stall it', async () => {
  const ns = await createHost({ resolver: false });
  await startPython(
    ns,
    `server = socket.create_server(('', 80)); print('ready'); peer = server.accept()[0]
peer.send(b'a'); peer.send(b'b', socket.MSG_OOB); peer.send(b'c'); peer.recv(1)`,
  );
  const text = await inLab(ns, async (lab, { until }) => {
    const socket = (await lab.start()).guest.connect(80, '192.0.2.1');
    await until(() => socket.readableLength === 3);
    return String(socket.read());
  });
  expect(text).toBe('abc');
});

test('clients of a published port that send and reset before they are accepted are heard', async () => {
  const lines = await inLab(await createHost({ resolver: false }), async (lab, { require, until }) => {
    const { guest } = await lab.start({ publish: [{ hostPort: 2222, guestPort: 22 }] });
    const heard = [];
    guest.createServer(async (socket) => heard.push(await lab.readAll(socket))).listen(22, '0.0.0.0');
    // The gateway's thread is blocked meanwhile. More clients wait than it accepts at once.
    require('node:child_process').execFileSync('python3', [
      '-c',
      `import socket, struct
for _ in range(100):
    with socket.create_connection(('127.0.0.1', 2222)) as peer:
        peer.send(b'a line'); peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack('ii', 1, 0))`,
    ]);
    await until(() => heard.length === 100);
    return heard;
  });
  expect(lines).toEqual(Array(100).fill([6, 'ECONNRESET']));
});

test.each([
  ['before its FIN, the server gets a reset', ':', '5 ECONNRESET'],
  ['after its FIN, the server gets all and an end', 'exec 3>&-', '5 end'],
])('if tapkit is killed when a command has written, and %s', async (_, closing, outcome) => {
  const ns = await createHost({ resolver: false });
  const server = await startPython(
    ns,
    `server = socket.create_server(('', 80)); print('ready')
peer = server.accept()[0]; input()${READ_ALL}`,
  );
  const run = ns.tapkit('run', 'bash', '-c', `exec 3<> /dev/tcp/192.0.2.1/80; printf hello >&3; ${closing}; read`);
  const arrived = closing === ':' ? /^ESTAB +5 / : /^CLOSE-WAIT +6 /;
  await until(async () => arrived.test(await ns.sh('ss -Htn sport = :80')));
  run.handle.kill('SIGKILL');
  await until(async () => !/node/.test(await ns.sh('ss -Htnp')));
  server.handle.stdin.write('\n');
  expect((await server.exited).stdout).toBe(`ready\n${outcome}\n`);
});
