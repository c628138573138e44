/** UDP and ping as RFC 4787 and RFC 5508 ask of a NAT. */
import { describe, expect, test } from 'vitest';
import { SERVER, startLab } from './lab.js';
import { datagram, icmpErrors, parse } from './packets.js';

describe.each([
  { family: 4, other: '198.51.100.2', router: '192.0.2.254', gateway: '10.0.2.2', exceeded: 11, tooBig: [3, 4] },
  {
    family: 6,
    other: '2001:db8::2',
    router: '2001:db8::fe',
    gateway: 'fd74:6170:6b69::2',
    exceeded: 3,
    tooBig: [2, 0],
  },
])('IPv$family', ({ family, other, router, gateway, exceeded, tooBig }) => {
  const server = SERVER[family];

  test("a guest's socket has one outside port for all its peers (RFC 4787, REQ-1), and each is a flow", async () => {
    const lab = await startLab();
    const { say, heard } = await lab.udp(family);
    await say('one', 53, server);
    await say('two', 54, other);
    const [socket] = lab.host.sockets;
    socket.receive('back', other, 54);
    await lab.settle();
    expect(lab.host.sockets).toHaveLength(1);
    expect(socket.sent).toMatchObject([
      { text: 'one', address: server, port: 53 },
      { text: 'two', address: other, port: 54 },
    ]);
    expect({ heard, flows: lab.gateway.flows().length }).toEqual({ heard: [`back ${other} 54`], flows: 2 });
  });

  test.each([
    ['at once', ({ port }) => port !== 5070],
    ['by a promise', async ({ port }) => port !== 5070],
  ])('a peer may answer from a new port that is allowed %s, and strangers stay out', async (_, policy) => {
    const lab = await startLab({ policy, deny: ['*:5071'] });
    const { say, heard } = await lab.udp(family);
    await say('read', 69);
    const [socket] = lab.host.sockets;
    for (const port of [5069, 5069, 5070, 5071]) socket.receive('block', server, port);
    socket.receive('stranger', other, 69);
    await lab.settle();
    await say('thanks', 5069);
    expect(heard).toEqual(Array(2).fill(`block ${server} 5069`));
    expect(socket.sent.at(-1)).toMatchObject({ text: 'thanks', port: 5069 });
    expect(lab.gateway.counters()).toMatchObject({ drops: { stranger: 3 }, flows: { allowed: 2, denied: 2 } });
  });

  test('TTL, DSCP, ECN and Don’t Fragment pass, and the gateway counts as a hop', async () => {
    const lab = await startLab();
    const packets = lab.record();
    lab.inject(datagram(1000, server, 53, 'x', { ttl: 9, trafficClass: 0xb9 }));
    await lab.settle();
    lab.host.sockets[0].receive('y', server, 53, { ttl: 50, trafficClass: 0x2b });
    await lab.settle();
    expect(lab.host.sockets[0].sent).toMatchObject([{ ttl: 8, trafficClass: 0xb9, dontFragment: true }]);
    expect(packets.map(parse)).toContainEqual(expect.objectContaining({ protocol: 17, ttl: 49, trafficClass: 0x2b }));
  });

  test('a datagram that the guest has fragmented may be fragmented again', async () => {
    const lab = await startLab();
    await (await lab.udp(family)).say('x'.repeat(60_000));
    expect(lab.host.sockets[0].sent).toMatchObject([{ text: 'x'.repeat(60_000), dontFragment: false }]);
  });

  test('traceroute sees the gateway, then each router, then the target', async () => {
    const lab = await startLab();
    const packets = lab.record();
    const closed = family === 4 ? [3, 3] : [1, 4];
    for (const ttl of [1, 2, 3]) {
      lab.inject(datagram(1000, server, 33_433 + ttl, `probe ${ttl}`, { ttl }));
      await lab.settle();
      if (ttl === 2) lab.host.sockets[0].fail('EHOSTUNREACH', [exceeded, 0, router]);
      if (ttl === 3) lab.host.sockets[0].fail('ECONNREFUSED', [...closed, server]);
    }
    await lab.settle();
    expect(icmpErrors(packets)).toMatchObject([
      { source: gateway, type: exceeded, ports: [1000, 33_434], text: 'probe 1' },
      { source: router, type: exceeded, ports: [1000, 33_435], text: 'probe 2' },
      { source: server, type: closed[0], code: closed[1], ports: [1000, 33_436], text: 'probe 3' },
    ]);
  });

  test("the guest learns the path's MTU, from a router or from the machine, and the flow goes on", async () => {
    const lab = await startLab();
    const packets = lab.record();
    await (await lab.udp(family)).say('long');
    lab.host.sockets[0].fail('EMSGSIZE', [...tooBig, router], 1300);
    lab.host.sockets[0].fail('EMSGSIZE', null, 1400);
    await lab.settle();
    expect(icmpErrors(packets)).toMatchObject([
      { source: router, type: tooBig[0], code: tooBig[1], mtu: 1300 },
      { source: gateway, type: tooBig[0], code: tooBig[1], mtu: 1400 },
    ]);
    expect(lab.gateway.counters()).toMatchObject({ drops: { EMSGSIZE: 2 }, flows: { open: 1 } });
  });

  test('a ping is answered only by its target, hears of errors, and lasts 60 s (RFC 5508, REQ-2 and REQ-4)', async () => {
    const lab = await startLab();
    const ping = () => lab.guest.ping(server).catch(({ code }) => ({ code }));
    const first = ping();
    await lab.settle();
    const [socket] = lab.host.sockets;
    // The machine's kernel gives the reply its own identifier.
    const reply = Buffer.from(socket.sent[0].payload).fill(0, 0, 6);
    socket.receive(reply, other, 0);
    socket.receive(reply, server, 0);
    expect(await lab.result(first)).toMatchObject({ address: server, ttl: 63 });
    const second = ping();
    await lab.settle();
    socket.fail('EHOSTUNREACH', family === 4 ? [3, 1, router] : [1, 3, router]);
    expect(await lab.result(second)).toEqual({ code: 'EHOSTUNREACH' });
    await lab.wait(59_000);
    expect(lab.reasons()).toEqual([]);
    await lab.wait(1000);
    expect({ reasons: lab.reasons(), drops: lab.gateway.counters().drops }).toEqual({
      reasons: ['idle'],
      drops: { stranger: 1, EHOSTUNREACH: 1 },
    });
  });
});

test('a flow that is quiet for 100 s still works, and ends with its socket after 180 s', async () => {
  const lab = await startLab();
  const { say, heard } = await lab.udp();
  await say('first');
  await lab.wait(100_000);
  lab.host.sockets[0].receive('late', SERVER[4], 53);
  await lab.wait(179_000);
  expect({ heard: heard.length, sockets: lab.host.open }).toEqual({ heard: 1, sockets: 1 });
  await lab.wait(1000);
  expect(lab.ended[0][1]).toEqual({ verdict: 'allowed', sent: 5, received: 4, reason: 'idle' });
  expect(lab.host.open).toBe(0);
});

test('an address stays let in only while a flow that the guest has written on lasts', async () => {
  const lab = await startLab({ udpTimeout: 10_000 });
  const { say, heard } = await lab.udp();
  await say('hello');
  for (const port of [1000, 1000, 1001]) {
    await lab.wait(6000);
    lab.host.sockets[0].receive('x', SERVER[4], port);
  }
  await lab.settle();
  expect({ heard: heard.length, drops: lab.gateway.counters().drops }).toEqual({ heard: 2, drops: { stranger: 1 } });
});

test('flows that are redirected to one peer each get their own answers, from the address that they asked', async () => {
  const lab = await startLab({ policy: ({ port }) => ({ address: '::1', port: port === 5069 ? port : 6969 }) });
  const { say, heard } = await lab.udp();
  await say('a', 69, '203.0.113.1');
  await say('b', 69, '203.0.113.2');
  const [first, second] = lab.host.sockets;
  second.receive('for b', '::1', 6969);
  first.receive('for a', '::1', 5069);
  first.receive('not the port that 69 leads to', '::1', 69);
  await lab.settle();
  expect(heard).toEqual(['for b 203.0.113.2 69', 'for a 203.0.113.1 5069']);
});

test('a denied flow gets an ICMP error for each datagram, and is judged again after 2 s', async () => {
  let asked = 0;
  const lab = await startLab({ policy: () => ++asked > 1 });
  const packets = lab.record();
  const { say } = await lab.udp();
  for (const text of ['a', 'b']) await say(text);
  await lab.wait(2000);
  await say('c');
  expect(icmpErrors(packets)).toMatchObject(['a', 'b'].map((text) => ({ type: 3, code: 13, text })));
  expect({ asked, sent: lab.host.sockets[0].sent.length }).toEqual({ asked: 2, sent: 1 });
  expect(lab.reasons()).toEqual(['policy']);
});

test('broadcasts, multicasts and datagrams from port 0 are not relayed', async () => {
  const lab = await startLab({ hostLoopback: true });
  for (const to of ['255.255.255.255', '10.0.2.255', '224.0.0.1', 'ff02::1']) lab.inject(datagram(1000, to, 53, 'x'));
  lab.inject(datagram(0, SERVER[4], 53, 'x'));
  await lab.settle();
  expect({ sockets: lab.host.sockets, drops: lab.gateway.counters().drops }).toEqual({
    sockets: [],
    drops: { broadcast: 4, noSourcePort: 1 },
  });
});

test('where ping sockets are refused, a ping fails, and the log gives the remedy once', async () => {
  const lab = await startLab({ setUp: (host) => Object.assign(host, { descriptors: 0, shortage: 'EACCES' }) });
  for (const address of [SERVER[4], '198.51.100.2']) {
    await expect(lab.result(lab.guest.ping(address))).rejects.toMatchObject({ code: 'EHOSTUNREACH' });
  }
  expect(lab.warnings).toEqual([expect.stringMatching(/ping_group_range/)]);
});

describe('a published port', () => {
  const publish = (hostAddress) => [{ hostAddress, hostPort: 5300, guestPort: 53, protocol: 'udp' }];

  test('answers each client from the address that it asked', async () => {
    const lab = await startLab({ publish: publish('0.0.0.0') });
    const { socket, heard } = await lab.udp(4, 53);
    socket.on('message', (message, from) => socket.send(message, from.port, from.address));
    const [outside] = lab.host.sockets;
    for (const local of ['192.0.2.1', '192.0.2.9']) outside.receive(local, '203.0.113.7', 4000, { local });
    outside.receive('near', '127.0.0.1', 4000, { local: '127.0.0.1' });
    await lab.settle();
    expect(outside.sent).toMatchObject([
      { text: '192.0.2.1', local: '192.0.2.1', address: '203.0.113.7', port: 4000 },
      { text: '192.0.2.9', local: '192.0.2.9', address: '203.0.113.7', port: 4000 },
      { text: 'near', address: '127.0.0.1', port: 4000 },
    ]);
    expect([heard[0], heard[2]]).toEqual(['192.0.2.1 203.0.113.7 4000', expect.stringMatching(/^near 10.0.2.2 /)]);
  });

  test.each([
    ['0.0.0.0', 5300],
    ['::', 5300],
    ['192.0.2.1', 5300],
    ['127.0.0.1', 32_769],
  ])("on %s has the guest's own datagrams leave from port %i, under the rules", async (hostAddress, port) => {
    const lab = await startLab({ publish: publish(hostAddress), deny: ['*:9'] });
    const { say, heard } = await lab.udp(4, 53);
    await say('hello', 4000);
    await say('denied', 9);
    const used = lab.host.sockets.filter(({ sent }) => sent.length > 0);
    used[0].receive('back', SERVER[4], 4000, { local: '192.0.2.1' });
    await lab.settle();
    expect(used).toMatchObject([{ port, sent: [{ text: 'hello' }] }]);
    expect(heard).toEqual([`back ${SERVER[4]} 4000`]);
  });

  test('ends its flows when it closes', async () => {
    const lab = await startLab({ publish: publish('0.0.0.0') });
    lab.host.sockets[0].receive('x', '203.0.113.7', 4000);
    await lab.gateway.published()[0].close();
    expect({ reasons: lab.reasons(), sockets: lab.host.open }).toEqual({ reasons: ['closed'], sockets: 0 });
  });
});
