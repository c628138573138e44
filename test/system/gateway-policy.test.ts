import { expect, test } from 'vitest';
import { createHost, inLab } from './gateway-host.js';

const run = async (body, argument) => inLab(await createHost(), body, argument);

test("the host's loopback is denied as the gateway, as the DNS address and by name, whatever the policy says", async () => {
  const result = await run(async (lab) => {
    const { gateway } = await lab.start({ allow: ['*', '0.0.0.0/0', '::/0', '*.example.test'], policy: () => true });
    let reached = 0;
    const [tcp, udp] = [await lab.listen(() => reached++), await lab.echo(() => reached++)];
    const hosts = [gateway.ipv4, gateway.ipv6].flatMap(({ gateway, dns }) => [gateway, dns]);
    const outcomes = new Set([await lab.dial(tcp, 'sly.example.test')]);
    for (const host of hosts) outcomes.add(await lab.dial(tcp, host)).add(await (await lab.udp(udp, host)).ask('x'));
    await gateway.close();
    return [[...outcomes], reached, lab.reasons()];
  });
  expect(result).toEqual([['ECONNREFUSED', 'EHOSTUNREACH', 'EACCES'], 0, Array(9).fill('restricted')]);
});

test("frames for 127.0.0.1, 0.0.0.0, ::, ::1 and mapped addresses never reach the host's loopback", async () => {
  const ns = await createHost({ resolver: false });
  const result = await inLab(ns, async (lab, { tapkit, once, sleep }) => {
    const pending = tapkit.createGuest();
    const gateway = await lab.watch(pending.then(({ gateway }) => gateway));
    const guest = await pending;
    const heard = [];
    const port = await lab.echo((message) => heard.push(String(message)));
    const script = `import socket, struct, sys
def total(data):
    value = sum(struct.unpack(f'!{len(data) // 2}H', data)) % 0xffff
    return struct.pack('!H', 0xffff - value)
wire = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM)
for to in sys.argv[1:]:
    six = ':' in to
    pair = b''.join(socket.inet_pton(10 if six else 2, each) for each in ['${gateway.ipv6.guest}' if six else '10.0.2.15', to])
    head, body = struct.pack('!HHH', 5000, ${port}, 40), to.ljust(32).encode()
    udp = head + total(pair + struct.pack('!HH', 17, 40) + head + body) + body
    ip = bytes.fromhex('4500003c000000004011')
    ip = bytes.fromhex('6000000000281140') if six else ip + total(ip + pair)
    wire.sendto(ip + pair + udp, ('tap0', 0x86dd if six else 0x800, 0, 0, bytes.fromhex('${guest.card.mac.replaceAll(':', '')}')))`;
    const hosts = [
      '127.0.0.1',
      '127.1.2.3',
      '0.0.0.0',
      '::',
      '::1',
      '::ffff:127.0.0.1',
      '::ffff:10.0.2.2',
      '::127.0.0.1',
    ];
    await once(
      guest.spawn('python3', ['-c', script, ...hosts, '192.0.2.1', '2001:db8::1'], { stdio: 'inherit' }),
      'exit',
    );
    await guest.close();
    await sleep(50);
    return heard.map((text) => text.trim());
  });
  expect(result).toEqual(['192.0.2.1', '2001:db8::1']);
});

test('hostLoopback, or a rule for one port of it, lets the gateway address reach the loopback', async () => {
  const result = await run(async (lab) => {
    const seen = [];
    await lab.start({ hostLoopback: true });
    const [port, other] = [
      await lab.listen((socket) => seen.push(socket.end().localAddress)),
      await lab.listen(() => {}),
    ];
    const outcomes = [
      await lab.dial(port, '10.0.2.2'),
      await lab.dial(port, lab.gateway.ipv6.gateway),
      await lab.dial(port, '10.0.2.3'),
    ];
    await lab.start({ allow: [`127.0.0.1:${port}`] });
    return [...outcomes, await lab.dial(port, '10.0.2.2'), await lab.dial(other, '10.0.2.2'), seen];
  });
  expect(result).toEqual([
    ...['connected', 'connected', 'ECONNREFUSED', 'connected', 'ECONNREFUSED'],
    ['::ffff:127.0.0.1', '::1', '::ffff:127.0.0.1'],
  ]);
});

test('a rule for a name allows the addresses that it was resolved to, and no other name exists', async () => {
  const result = await run(async (lab) => {
    await lab.start();
    const [port, other] = [await lab.listen((socket) => socket.end()), await lab.listen(() => {})];
    await lab.start({ allow: [`*.EXAMPLE.test:${port}`, 'alias.test:1'], deny: ['2001:db8::/32'] });
    const outcomes = [
      await lab.dial(port, '192.0.2.1'),
      await lab.dial(port, 'WWW.example.test'),
      await lab.dial(other, 'alias.test'),
    ];
    const names = lab.ended.filter(([flow]) => flow.port === other).map(([flow]) => flow.names);
    return [...outcomes, await lab.dial(port, '2001:db8::1'), await lab.dial(port, 'other.test'), names[0]];
  });
  expect(result).toEqual([
    'ECONNREFUSED',
    'connected',
    'ECONNREFUSED',
    'ECONNREFUSED',
    'ENOTFOUND',
    ['alias.test', 'www.example.test'],
  ]);
});

test('a policy that is slow, throws or never answers holds up no other flow, and cannot change what it is shown', async () => {
  const result = await run(async (lab, { sleep, tapkit }) => {
    const clock = new tapkit.ManualClock();
    const shown = [];
    let release = null;
    const policies = {
      1: () => new Promise(() => {}),
      2: () =>
        new Promise((resolve) => {
          release = resolve;
        }),
      3: () => JSON.parse('{'),
      4: async () => JSON.parse('{'),
      5: () => 'yes',
      6: () => ({ allow: true }),
      7: () => undefined,
      8: () => ({ address: 'nowhere' }),
      9: (flow) => Reflect.set(flow, 'address', '127.0.0.1') || Reflect.set(flow.names, 0, 'mine'),
    };
    const policy = (flow) => shown.push([flow, JSON.stringify(flow)]) && (policies[flow.port] ?? (() => true))(flow);
    await lab.start({ policy, clock });
    const [never, late] = [lab.dial(1, '192.0.2.1'), lab.dial(2, '192.0.2.1')];
    const outcomes = new Set();
    for (let port = 3; port <= 9; port++) outcomes.add(await lab.dial(port, '192.0.2.1'));
    const other = await lab.dial(await lab.listen((socket) => socket.end()), '192.0.2.1');
    clock.advance(4999);
    const early = await Promise.race([never, sleep(50, 'waiting')]);
    clock.advance(1);
    release(true);
    outcomes.add(await never).add(await late);
    const unchanged = shown.every(([flow, text]) => JSON.stringify(flow) === text);
    return {
      outcomes: [...outcomes],
      other,
      early,
      unchanged,
      reasons: lab.gateway.counters().flows.reasons,
      warnings: lab.warnings.length,
    };
  });
  expect(result).toEqual({
    outcomes: ['ECONNREFUSED'],
    other: 'connected',
    early: 'waiting',
    unchanged: true,
    reasons: { policy: 2, policyFailed: 5, policyTimeout: 2 },
    warnings: 5,
  });
});

test('a policy redirects flows, serves connections, and is asked once for a stream of datagrams', async () => {
  const result = await run(async (lab, { require, tapkit, sleep, once }) => {
    const http = require('node:http');
    const web = http.createServer((request, response) =>
      response.end(`${request.headers.host} ${request.socket.localAddress}`),
    );
    const asked = [];
    const ports = {};
    const policy = async ({ protocol, port, names, address }) => {
      await sleep(asked.push(protocol));
      if (names.includes('api.test')) return { serve: (socket) => web.emit('connection', socket) };
      if (port === 2) return { serve: () => JSON.parse('{') };
      return { address: port === 3 ? address : '127.0.0.1', port: ports[protocol] };
    };
    const { guest } = await lab.start({ policy, dns: { hosts: { 'api.test': '203.0.113.1' } } });
    Object.assign(ports, { tcp: await lab.listen((socket) => socket.end('here')), udp: await lab.echo() });
    const [response] = await once(http.get('http://api.test', { agent: tapkit.createHttpAgent(guest) }), 'response');
    const udp = await lab.udp(1, '2001:db8::99');
    const echoed = [];
    udp.on('message', (message) => echoed.push(String(message)));
    for (const text of 'abc') udp.send(text);
    while (echoed.length < 3) await sleep(5);
    return [
      String(await response.toArray()),
      String(await guest.connect(1, '203.0.113.9').toArray()),
      (await lab.readAll(guest.connect(2, '203.0.113.9')))[1],
      await lab.dial(3, '10.0.2.2'),
      echoed.join(''),
      asked.filter((protocol) => protocol === 'udp').length,
      lab.gateway.counters().flows,
    ];
  });
  expect(result).toMatchObject([
    'api.test 203.0.113.1',
    'here',
    'ECONNRESET',
    'ECONNREFUSED',
    'abc',
    1,
    { served: 2, redirected: 2, denied: 1 },
  ]);
});

test('wrong options are refused with their cause, and leave the interface free', async () => {
  const messages = await run(async (lab, { tapkit }) => {
    await lab.start({ publish: [{ hostPort: 2222, guestPort: 22 }] });
    const cards = tapkit.createPair();
    const wrong = [
      { alow: [] },
      { allow: 'a.test' },
      { deny: ['10.1'] },
      { network: '10.0.0.0/30' },
      { dns: { servers: ['dns.test'] } },
    ];
    wrong.push({ impairment: { delay: 'soon' } }, { publish: [{ hostPort: 2222, guestPort: 22 }] });
    const clients = () => [...cards[1].interface.getClientIterator()].length;
    const before = clients();
    const found = [];
    for (const options of wrong)
      found.push(await tapkit.createGateway(cards[1].interface, options).catch(({ message }) => message));
    return [...found, clients() - before];
  });
  const patterns = [
    /no option "alow"/,
    /must be a list/,
    /not a rule/,
    /8 to 27 bits/,
    /not an IP address/,
    /not a time/,
    /something else is there/,
  ];
  expect(messages).toEqual([...patterns.map((pattern) => expect.stringMatching(pattern)), 0]);
});
