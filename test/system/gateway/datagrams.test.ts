import { expect, test } from 'vitest';
import { createHost, hideAddon, inLab } from '../support/gateway-host.js';

const run = async (body, argument) => inLab(await createHost({ resolver: false }), body, argument);

test('datagrams of any size come back in both families, and a closed port is refused', async () => {
  const result = await run(async (lab) => {
    await lab.start();
    const port = await lab.echo();
    const answers = [];
    for (const host of ['192.0.2.1', '2001:db8::1']) {
      const socket = await lab.udp(port, host);
      for (const size of [0, 1472, 60_000]) answers.push((await socket.ask('x'.repeat(size))).length);
      answers.push(await (await lab.udp(9, host)).ask('x'));
    }
    return [...answers, await (await lab.udp(9, '198.51.100.1')).ask('x')];
  });
  expect(result).toEqual([0, 1472, 60_000, 'ECONNREFUSED', 0, 1472, 60_000, 'ECONNREFUSED', 'ENETUNREACH']);
});

test.each([
  ['the descriptors', 'prlimit --pid $PID --nofile=$LIMIT'],
  ["the machine's ephemeral ports", "sysctl -qw net.ipv4.ip_local_port_range='40000 40059'"],
])('when UDP sockets outnumber %s, the idlest are evicted, and TCP and DNS still work', async (_, restriction) => {
  const result = await inLab(
    await createHost(),
    async (lab, { sh, descriptors }, restriction) => {
      const { gateway, guest } = await lab.start();
      const ports = new Set();
      const port = await lab.echo((message, from) => String(message) === 'busy' && ports.add(from.port));
      const tcp = await lab.listen((socket) => socket.end());
      await sh(`PID=${process.pid} LIMIT=${descriptors() + 60}; ${restriction}`);
      const busy = await lab.udp(port, '192.0.2.1');
      const answers = new Set();
      for (let i = 0; i < 500; i++)
        answers.add(await (await lab.udp(port, '192.0.2.1')).ask('once')).add(await busy.ask('busy'));
      return {
        answers: [...answers, await lab.dial(tcp, '192.0.2.1'), (await guest.lookup('other.test'))[0].address],
        busyPorts: ports.size,
        evicted: gateway.counters().flows.reasons.evicted > 400,
      };
    },
    restriction,
  );
  expect(result).toEqual({ answers: ['once', 'busy', 'connected', '192.0.2.2'], busyPorts: 1, evicted: true });
});

test("a broadcast to one of the machine's networks is refused", async () => {
  const answer = await run(async (lab) => {
    await lab.start();
    return (await lab.udp(9, '192.0.2.255')).ask('directed');
  });
  expect(answer).toBe('EHOSTUNREACH');
});

test('a burst keeps its order and its boundaries, also when a closed port is among its destinations', async () => {
  const { heard, sent } = await run(async (lab, { until }) => {
    const { guest } = await lab.start();
    const heard = [];
    const port = await lab.echo((message) => heard.push(String(message)));
    const socket = guest.createSocket('udp4');
    const sent = Array.from({ length: 90 }, (_, i) => `${i}`.padEnd(i < 70 ? 1000 : 10 * (i >> 1), '.'));
    for (const [i, text] of sent.entries()) {
      if (i % 30 === 10) socket.send('nobody', 9, '192.0.2.1');
      socket.send(text, port, '192.0.2.1');
    }
    await until(() => heard.length === sent.length);
    return { heard, sent };
  });
  expect(heard).toEqual(sent);
});

test('a ping is answered only if its target answers, and fails with the remedy where ping sockets are refused', async () => {
  const result = await run(async (lab, { sh }) => {
    const { guest } = await lab.start();
    const ping = (host) =>
      guest.ping(host, { timeout: 500, size: 3000 }).then(
        ({ address }) => address,
        ({ code }) => code,
      );
    const outcomes = [];
    for (const host of ['192.0.2.1', '2001:db8::1', '10.0.2.2', '192.0.2.9', '198.51.100.1'])
      outcomes.push(await ping(host));
    await sh("sysctl -qw net.ipv4.ping_group_range='1 0'");
    const second = await lab.start();
    return [...outcomes, await second.guest.ping('192.0.2.2').catch(({ code }) => code), lab.warnings];
  });
  expect(result).toEqual([
    ...['192.0.2.1', '2001:db8::1', '10.0.2.2', 'ETIMEDOUT', 'ENETUNREACH', 'EHOSTUNREACH'],
    [expect.stringMatching(/ping_group_range/)],
  ]);
});

test('without the addon, all but ping works over a stream card', async () => {
  const ns = await hideAddon(await createHost());
  const result = await inLab(ns, async (lab, { tapkit, require, once }) => {
    const net = require('node:net');
    const [near, far] = [tapkit.createStreamCard(), tapkit.createStreamCard()];
    const gateway = await lab.watch(tapkit.createGateway(near.interface));
    far.connect(net.connect(await lab.listen((socket) => near.connect(socket))));
    if (!near.active) await once(near, 'link');
    lab.guest = await tapkit.createStack(far.interface, { dhcp: true });
    const port = await lab.listen((socket) => socket.end(Buffer.alloc(3e6)));
    const outcomes = [
      await lab.readAll(lab.guest.connect(port, 'other.test')),
      await (await lab.udp(await lab.echo(), '192.0.2.1')).ask('echo'),
      await (await lab.udp(9, '192.0.2.1')).ask('closed'),
      await (await lab.udp(9, '198.51.100.1')).ask('no route'),
      await lab.guest.ping('192.0.2.1').catch(({ code }) => code),
    ];
    await Promise.all([gateway.close(), near.close(), far.close()]);
    return [...outcomes, lab.ended.find(([{ protocol }]) => protocol === 'icmp')[1].reason];
  });
  expect(result).toEqual([[3e6, 'end'], 'echo', 'ECONNREFUSED', 'ENETUNREACH', 'EHOSTUNREACH', 'ENOTSUP']);
});
