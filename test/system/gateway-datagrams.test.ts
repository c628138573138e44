import { expect, test } from 'vitest';
import { createHost, inLab } from './gateway-host.js';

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

test('a flow that is quiet for 100 s still works, from the same port, and ends after 180 s', async () => {
  const result = await run(async (lab, { tapkit, once }) => {
    const clock = new tapkit.ManualClock();
    const { gateway } = await lab.start({ clock });
    const server = lab.datagrams('udp4');
    await once(server.bind(0), 'listening');
    const socket = await lab.udp(server.address().port, '192.0.2.1');
    socket.send('first');
    const [, from] = await once(server, 'message');
    clock.advance(100_000);
    server.send('late', from.port, from.address);
    const [late] = await once(socket, 'message');
    clock.advance(179_000);
    const open = gateway.flows().length;
    clock.advance(1000);
    return [String(late), open, lab.ended[0][1]];
  });
  expect(result).toEqual(['late', 1, { verdict: 'allowed', sent: 5, received: 4, reason: 'idle' }]);
});

test.each([
  ['the table', { maxFlows: 50 }, false],
  ['the descriptors', { maxFlows: 10_000 }, true],
])('when flows outnumber %s, the idlest go, and TCP and DNS still work', async (_, options, limit) => {
  const result = await inLab(
    await createHost(),
    async (lab, { sh, descriptors }, { options, limit }) => {
      const { gateway, guest } = await lab.start(options);
      const ports = new Set();
      const port = await lab.echo((message, from) => String(message) === 'busy' && ports.add(from.port));
      const tcp = await lab.listen((socket) => socket.end());
      if (limit) await sh(`prlimit --pid ${process.pid} --nofile=${descriptors() + 60}`);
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
    { options, limit },
  );
  expect(result).toEqual({ answers: ['once', 'busy', 'connected', '192.0.2.2'], busyPorts: 1, evicted: true });
});

test('broadcasts and multicasts are not relayed', async () => {
  const result = await run(async (lab, { once, sh }) => {
    await sh('ip route add default dev out');
    const { guest, gateway } = await lab.start({ hostLoopback: true });
    const heard = [];
    const port = await lab.echo((message) => heard.push(String(message)));
    const [v4, v6] = [guest.createSocket('udp4'), guest.createSocket('udp6')];
    await once(v4.bind(), 'listening');
    v4.setBroadcast(true);
    for (const to of ['255.255.255.255', '10.0.2.255', '224.0.0.1', '224.0.0.251']) v4.send(to, port, to);
    v6.send('all', port, 'ff02::1');
    const directed = await (await lab.udp(port, '192.0.2.255')).ask('directed');
    await (await lab.udp(port, '192.0.2.1')).ask('last');
    return { heard, directed, drops: gateway.counters().drops.broadcast };
  });
  expect(result).toEqual({ heard: ['last'], directed: 'EHOSTUNREACH', drops: 4 });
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
    return [...outcomes, await ping('192.0.2.2'), lab.warnings];
  });
  expect(result).toEqual([
    ...['192.0.2.1', '2001:db8::1', '10.0.2.2', 'ETIMEDOUT', 'ENETUNREACH', 'EHOSTUNREACH'],
    [expect.stringMatching(/ping_group_range/)],
  ]);
});

test('without the addon, all but ping works over a stream card', async () => {
  const ns = await createHost();
  await ns.sh('for each in build build-dev prebuilds; do [ ! -d $each ] || mount -t tmpfs tmpfs $each; done');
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
      await lab.guest.ping('192.0.2.1').catch(({ code }) => code),
    ];
    await Promise.all([gateway.close(), near.close(), far.close()]);
    return [...outcomes, lab.ended.find(([{ protocol }]) => protocol === 'icmp')[1].reason];
  });
  expect(result).toEqual([[3e6, 'end'], 'echo', 'EHOSTUNREACH', 'ENOTSUP']);
});
