/** The stack against Linux's own, through a real device. */
import { describe, expect, test } from 'vitest';
import { createNamespace } from '../support/namespace.js';

/** Runs `body({ ...tools, card, stack, dgram }, argument)` with a dual-stack host on a device, and checks for leaks. */
function withStack(ns, { open = 'openTap', stack: options = {}, ...device }, body, argument = null) {
  const program = async (tools, { open, device, options, body, argument }) => {
    const { tapkit, require } = tools;
    const card = await tapkit[open]({ name: 'card0', hostAddresses: ['10.77.0.1/24', 'fd77::1/64'], ...device });
    const stack = await tapkit.createStack(card.interface, { addresses: ['10.77.0.2/24', 'fd77::2/64'], ...options });
    const run = require('node:vm').runInThisContext(`(${body})`);
    const result = await run({ ...tools, card, stack, dgram: require('node:dgram') }, argument);
    await card.close();
    await tools.until(() => tapkit.mbufPool.stats().inUse.mbufs === 0);
    return result;
  };
  return ns.program(program, { open, device, options, body: body.toString(), argument });
}

const DEVICES = [
  { open: 'openTap', offload: true },
  { open: 'openTap', offload: false },
  { open: 'openTun', offload: true },
  { open: 'openTun', offload: false },
];

describe.each(DEVICES)('$open with offload $offload', (device) => {
  test('ping works both ways at the size limits, and a flood loses none', async () => {
    const result = await withStack(await createNamespace(), device, async ({ stack, sh }) => {
      const sizes = [];
      for (const [net, edge, largest] of [
        ['fd77::', 1452, 65_527],
        ['10.77.0.', 1472, 65_507],
      ]) {
        for (const size of [largest, 0, 1, edge, edge + 1]) {
          sizes.push((await stack.ping(`${net}1`, { size })).bytes - 8);
          await sh(`ping -c 1 -W 10 -s ${size} ${net}2`);
        }
      }
      return { sizes, flood: await sh('ping -f -q -c 20000 -W 10 10.77.0.2'), linux: await sh('nstat -as') };
    });
    expect(result.sizes).toEqual([65_527, 0, 1, 1452, 1453, 65_507, 0, 1, 1472, 1473]);
    expect(result.flood).toContain('20000 packets transmitted, 20000 received');
    expect(result.linux).toMatch(/IpReasmOKs/);
    expect(result.linux).not.toMatch(/Csum|HdrErrors|ReasmFails/);
  });

  test('UDP goes both ways whole, in fragments and as a super-packet', async () => {
    const result = await withStack(
      await createNamespace(),
      device,
      async ({ stack, dgram, once, sh, until, require }) => {
        const server = stack
          .createSocket('udp6', (bytes, { port, address }) => server.send(bytes, port, address))
          .bind(7);
        const echoed = [];
        for (const [type, address, largest] of [
          ['udp4', '10.77.0.2', 65_507],
          ['udp6', 'fd77::2', 65_527],
        ]) {
          const client = dgram.createSocket(type);
          for (const size of [0, 1, 1400, 4000, largest]) {
            const bytes = require('node:crypto').randomBytes(size);
            client.send(bytes, 7, address);
            echoed.push(bytes.equals((await once(client, 'message'))[0]));
          }
          client.close();
        }
        const sizes = [];
        stack.createSocket('udp4', (bytes) => sizes.push(bytes.length)).bind(9);
        // 103 is UDP_SEGMENT.
        const send =
          "s = socket(AF_INET, SOCK_DGRAM); s.setsockopt(17, 103, 1000); s.sendto(bytes(9500), ('10.77.0.2', 9))";
        await sh(`python3 -c "from socket import *; ${send}"`);
        await until(() => sizes.length >= 10);
        return { echoed, sizes };
      },
    );
    expect(result).toEqual({ echoed: Array(10).fill(true), sizes: [...Array(9).fill(1000), 500] });
  });
});

test('arping and link-local pings are answered', async () => {
  const result = await withStack(
    await createNamespace(),
    { mac: '02:00:00:00:00:02' },
    async ({ stack, sh, until }) => {
      await until(async () => /fe80/.test(await sh('ip address show card0 -tentative')));
      const [linux] = /fe80[^/]+/.exec(await sh('ip address show card0'));
      await sh('ping -c 1 -W 10 fe80::ff:fe00:2%card0');
      return { arping: await sh('arping -c 1 -I card0 10.77.0.2'), linux, reply: await stack.ping('ff02::1%card0') };
    },
  );
  expect(result.arping).toContain('02:00:00:00:00:02');
  expect(result.reply.address).toBe(`${result.linux}%card0`);
});

test('broadcast and multicast go both ways', async () => {
  const heard = await withStack(await createNamespace(), {}, async ({ stack, dgram, once }) => {
    const heard = [];
    for (const [type, to] of [
      ['udp4', '10.77.0.255'],
      ['udp4', '239.1.2.3'],
      ['udp6', 'ff05::1:3'],
    ]) {
      const sockets = [stack, dgram].map((host) => host.createSocket(type));
      await Promise.all(sockets.map((socket, i) => once(socket.bind(5000 + i), 'listening')));
      for (const [i, socket] of sockets.entries()) {
        const where = type === 'udp4' ? `10.77.0.${2 - i}` : '::%card0';
        socket.setBroadcast(true);
        socket.setMulticastInterface(where);
        if (!to.endsWith('255')) socket.addMembership(to, where);
      }
      for (const i of [0, 1]) {
        sockets[i].send(Buffer.alloc(3000), 5001 - i, to);
        const [, { address, size }] = await once(sockets[1 - i], 'message');
        heard.push(`${address} ${size}`);
      }
      for (const socket of sockets) socket.close();
    }
    return heard;
  });
  const senders = ['10.77.0.2', '10.77.0.1', '10.77.0.2', '10.77.0.1', 'fd77::2', 'fd77::1'];
  expect(heard).toEqual(senders.map((address) => `${address} 3000`));
});

test("a Linux bridge that snoops understands the stack's joins", async () => {
  const table = await withStack(await createNamespace(), { hostAddresses: [] }, async ({ stack, sh, until }) => {
    await sh('ip link add br0 up type bridge mcast_snooping 1 && ip link set card0 master br0');
    await until(async () => /forwarding/.test(await sh('bridge link')));
    const member = stack.createSocket('udp6');
    for (const group of ['239.1.2.3', 'ff05::1:3']) member.addMembership(group);
    await until(async () => /ff05/.test(await sh('bridge mdb')));
    return sh('bridge mdb');
  });
  expect(table).toMatch(/port card0 grp 239\.1\.2\.3/);
  expect(table).toMatch(/port card0 grp ff05::1:3/);
});

test('ICMP errors reach sockets on both sides', async () => {
  const codes = await withStack(await createNamespace(), {}, async ({ stack, dgram, once }) => {
    const codes = [];
    for (const [type, net] of [
      ['udp4', '10.77.0.'],
      ['udp6', 'fd77::'],
    ]) {
      for (const [host, address] of [
        [stack, `${net}1`],
        [dgram, `${net}2`],
      ]) {
        const socket = host.createSocket(type);
        socket.connect(9, address, () => socket.send('anybody?'));
        codes.push((await once(socket, 'error'))[0].code);
        socket.close();
      }
    }
    return codes;
  });
  expect(codes).toEqual(Array(4).fill('ECONNREFUSED'));
});

test('a Linux router is a gateway, and teaches the path MTU', async () => {
  const [router, far] = await Promise.all([createNamespace(), createNamespace()]);
  await router.sh(`echo 1 > /proc/sys/net/ipv4/ip_forward && echo 1 > /proc/sys/net/ipv6/conf/all/forwarding &&
    echo 0 > /proc/sys/net/ipv6/conf/default/accept_dad &&
    ip link add near mtu 1300 up type veth peer name far mtu 1300 netns ${far.pid} &&
    ip address add 10.88.0.1/24 dev near && ip address add fd88::1/64 dev near nodad`);
  await far.sh(`ip link set far up && ip address add 10.88.0.2/24 dev far && ip address add fd88::2/64 dev far nodad &&
    ip route add default via 10.88.0.1 && ip route add default via fd88::1`);
  const outcomes = await withStack(router, { stack: { gateway: ['10.77.0.1', 'fd77::1'] } }, async ({ stack }) => {
    const outcomes = [];
    for (const [beyond, nowhere] of [
      ['10.88.0.2', '10.99.0.2'],
      ['fd88::2', 'fd99::2'],
    ]) {
      for (const call of [
        [nowhere],
        [beyond],
        [beyond, { ttl: 1 }],
        [beyond, { size: 1400 }],
        [beyond, { size: 1400 }],
      ]) {
        outcomes.push(
          await stack.ping(...call).then(
            ({ ttl }) => ttl,
            ({ code }) => code,
          ),
        );
      }
    }
    return outcomes;
  });
  const expected = ['ENETUNREACH', 63, 'EHOSTUNREACH', 'EMSGSIZE', 63];
  expect(outcomes).toEqual([...expected, ...expected]);
});

test("as Linux's gateway, the stack answers from the address that was asked", async () => {
  const answers = await withStack(await createNamespace(), {}, async ({ stack, dgram, once, sh }) => {
    await sh('ip route add default via 10.77.0.2 && ip route add default via fd77::2');
    const proxy = stack.createSocket('udp6', (_, remote) =>
      proxy.reply(`${remote.localAddress} ${remote.localPort}`, remote),
    );
    proxy.bind({ anyAddress: true, anyPort: true });
    const answers = [];
    for (const [type, address] of [
      ['udp4', '192.0.2.7'],
      ['udp6', '2001:db8::7'],
    ]) {
      const client = dgram.createSocket(type);
      client.connect(53, address, () => client.send(Buffer.alloc(4000)));
      answers.push(String((await once(client, 'message'))[0]));
      client.close();
    }
    return answers;
  });
  expect(answers).toEqual(['::ffff:192.0.2.7 53', '2001:db8::7 53']);
});

test('duplicate addresses are detected by either side', async () => {
  const result = await withStack(await createNamespace(), { stack: { dadWait: 500 } }, async ({ stack, sh, until }) => {
    await stack.ping('fd77::1');
    const { code, message } = await stack.addAddress('fd77::1/64').catch((error) => error);
    await sh('echo 1 > /proc/sys/net/ipv6/conf/card0/accept_dad && ip address add fd77::2/64 dev card0');
    await until(async () => /fd77::2.*dadfailed/.test(await sh('ip address show card0')));
    return { code, message, kept: stack.addresses().map(({ address }) => address) };
  });
  expect(result).toMatchObject({ code: 'EADDRINUSE', message: expect.stringContaining('fd77::1 is already used by') });
  expect(result.kept).toEqual(['10.77.0.2', 'fd77::2', expect.stringMatching(/^fe80/)]);
});

test('a duplicate is detected even if the process stalls through the wait', async () => {
  const code = await withStack(await createNamespace(), {}, async ({ stack }) => {
    await stack.ping('fd77::1');
    const adding = stack.addAddress('fd77::1/64').catch((error) => error.code);
    await null;
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 150);
    return adding;
  });
  expect(code).toBe('EADDRINUSE');
});

test('the stack follows the MTU, and its sockets fail when the device is deleted', async () => {
  const result = await withStack(await createNamespace(), {}, async ({ stack, card, sh, once, until }) => {
    await sh('ip link set card0 mtu 9000');
    await until(() => card.mtu === 9000);
    await stack.ping('10.77.0.1', { size: 8972 });
    const failures = [card, stack.createSocket('udp4').bind(7)].map((emitter) => once(emitter, 'error'));
    await sh('ip link del card0');
    const [[ofCard], [ofSocket]] = await Promise.all(failures);
    return { fragmented: stack.counters().ipFragmented, sameCause: ofCard === ofSocket };
  });
  expect(result).toEqual({ fragmented: 0, sameCause: true });
});

test("a bound socket keeps the process alive unless it is unref'd, and a listener's exception is uncaught", async () => {
  const ns = await createNamespace();
  const result = await ns.program(async ({ tapkit, once }) => {
    const [card] = tapkit.createPair();
    const stack = await tapkit.createStack(card.interface, { addresses: ['10.77.0.2/24'] });
    const socket = stack.createSocket('udp4', (bytes) => {
      throw new Error(String(bytes));
    });
    socket.bind(7).send('thrown', 7);
    const [{ message }] = await once(process, 'uncaughtException');
    // Nothing but the socket can make the process wait for this timer, and nothing is closed afterwards.
    await new Promise((resolve) => setTimeout(resolve, 50).unref());
    socket.unref();
    return { message, mbufs: tapkit.mbufPool.stats().inUse.mbufs };
  });
  expect(result).toEqual({ message: 'thrown', mbufs: 0 });
});
