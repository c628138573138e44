import { once } from 'node:events';
import { expect, test } from 'vitest';
import {
  createPair,
  createStack,
  mbuf_frombytes,
  startDhcpServer,
  startDnsRelay,
  startRouterAdvertiser,
} from '../../src/index.js';
import { UNSPECIFIED } from '../../src/wire/addresses.js';
import { buildDhcp, DhcpOption, DhcpType, parseDhcp } from '../../src/wire/dhcp.js';
import { IpAddress, parseCidr } from '../../src/wire/IpAddress.js';
import { buildAdvertisement } from '../../src/wire/router.js';
import { udp } from '../stack/frames.js';
import { simulate } from './hosts.js';
import { createLink } from './link.js';

const globals = (stack, family) =>
  stack
    .addresses()
    .flatMap((entry) => (entry.family === family && !entry.address.startsWith('fe80') ? entry.address : []));
const routers = (stack) => stack.routes().flatMap(({ gateway }) => gateway ?? []);

test('a lease is renewed while its server is there, lost when it ends, and got again', async () => {
  const { server, clock, join, pass } = await createLink();
  const options = { router: '10.0.0.1', dns: ['10.0.0.53'], search: ['Lan.test'], leaseTime: 100_000, clock };
  const dhcp = await startDhcpServer(server, options);
  const client = await join({ dhcp: true });
  const state = () => [globals(client, 'IPv4'), routers(client), client.nameServers()];
  const bound = [['10.0.0.2'], ['10.0.0.1'], { servers: ['10.0.0.53'], search: ['lan.test'] }];
  await pass(1);
  let events = 0;
  client.on('configuration', () => events++);
  await pass(309);
  expect([state(), events, dhcp.counters()]).toEqual([bound, 0, { offers: 1, acks: 7, naks: 0, drops: {} }]);
  await dhcp.close();
  await pass(89);
  expect(state()).toEqual(bound);
  await pass(2);
  expect([state(), events]).toEqual([[[], [], { servers: [], search: [] }], 1]);
  await startDhcpServer(server, options);
  await pass(5);
  expect(state()).toEqual(bound);
});

test('a client that is refused at its renewal gives the address up, and takes another', async () => {
  const { server, clock, join, pass } = await createLink();
  const first = await startDhcpServer(server, { leaseTime: 100_000, clock });
  const client = await join({ dhcp: true });
  await first.close();
  await startDhcpServer(server, { range: ['10.0.0.50', '10.0.0.60'], clock });
  await pass(55);
  expect(globals(client, 'IPv4')).toEqual(['10.0.0.50']);
});

test('a full pool makes a client wait, and a released address is given out again', async () => {
  const { server, clock, join } = await createLink();
  const dhcp = await startDhcpServer(server, { range: ['10.0.0.1', '10.0.0.2'], clock });
  const first = await join({ dhcp: true });
  await expect(simulate(clock, join({ dhcp: { timeout: 3000 } }))).rejects.toThrow(
    /No DHCP server gave \w+ a lease within 3 s/,
  );
  expect([dhcp.leases(), dhcp.counters().drops]).toMatchObject([
    [{ address: '10.0.0.2', mac: first.interfaces()[0].mac }],
    { noAddress: 2 },
  ]);
  await first.close();
  expect(globals(await simulate(clock, join({ dhcp: true })), 'IPv4')).toEqual(['10.0.0.2']);
});

test('a declined address is kept from others, and INFORM gets settings without a lease', async () => {
  const { server, clock, join } = await createLink();
  await startDhcpServer(server, { dns: ['10.0.0.53'], clock });
  const socket = (await join({ addresses: ['10.0.0.200/24'] })).createSocket('udp4').bind(68);
  const none = UNSPECIFIED[4];
  const send = (type, options = [], client = none) => {
    const fields = { id: 1, broadcast: false, offered: none, relay: none, mac: Uint8Array.of(2, 0, 0, 0, 0, 1) };
    socket.send(buildDhcp({ ...fields, type, client, options: new Map(options) }), 67, '10.0.0.1');
  };
  const reply = async () => parseDhcp((await once(socket, 'message'))[0]);
  const { offered } = await reply(send(DhcpType.Discover));
  send(DhcpType.Decline, [[DhcpOption.RequestedAddress, offered.toBytes()]]);
  expect([offered, (await reply(send(DhcpType.Discover))).offered].map(String)).toEqual(['10.0.0.2', '10.0.0.3']);
  const { options } = await reply(send(DhcpType.Inform, [], IpAddress.parse('10.0.0.200')));
  expect([options.has(DhcpOption.LeaseTime), [...options.get(DhcpOption.NameServers)]]).toEqual([
    false,
    [10, 0, 0, 53],
  ]);
});

test('a router gives an address, a route and name servers, keeps them fresh, and takes the route back', async () => {
  const { server, clock, join, pass } = await createLink();
  const router = await startRouterAdvertiser(server, {
    defaultRoute: true,
    dns: ['fd00::1'],
    search: ['lan.test'],
    clock,
  });
  const client = await join({ slaac: true });
  await pass(100_000, 1000);
  expect([globals(client, 'IPv6'), routers(client), client.nameServers()]).toEqual([
    [expect.stringMatching(/^fd00::.*ff:fe/)],
    [expect.stringMatching(/^fe80::/)],
    { servers: ['fd00::1'], search: ['lan.test'] },
  ]);
  expect((await client.ping('fd00::1')).address).toBe('fd00::1');
  await router.close();
  await pass(1);
  expect([globals(client, 'IPv6').length, routers(client)]).toEqual([1, []]);
  await pass(86_400, 10);
  expect([globals(client, 'IPv6'), client.nameServers().servers]).toEqual([[], []]);
});

test('advertisements from afar are ignored, cannot end an address at once, and fill no table', async () => {
  const { server, join, pass } = await createLink();
  const socket = server.createIcmpSocket({ family: 6, types: [] });
  const advertise = (networks, valid, preferred = valid, ttl = 255) => {
    const prefixes = networks.map((n) => ({
      ...parseCidr(`fd0${n}::/64`.replace(/fd0(\d\d)/, 'fd$1')),
      onLink: true,
      autonomous: true,
      valid,
      preferred,
    }));
    socket.send(buildAdvertisement({ lifetime: 9000, prefixes, nameServers: [], search: [] }, null, 1500), {
      address: 'ff02::1',
      ttl,
    });
    return pass(1);
  };
  const joining = join({ slaac: true });
  await pass(1);
  await advertise([9], 9999, 9999, 254);
  await advertise([1, 2], 99_999);
  const client = await joining;
  await advertise([1], 1, 0);
  const source = client.createSocket('udp6');
  await new Promise((resolve) => source.connect(9, 'fd01:1::9', resolve));
  expect([globals(client, 'IPv6').length, source.address().address]).toEqual([2, expect.stringMatching(/^fd02:/)]);
  await pass(7200, 2);
  expect(globals(client, 'IPv6')).toEqual([expect.stringMatching(/^fd02:/)]);
  await advertise(
    Array.from({ length: 30 }, (_, i) => 10 + i),
    9999,
  );
  expect([globals(client, 'IPv6').length, client.counters().drops]).toMatchObject([
    16,
    { slaacTableFull: 15, ndpMalformed: 1 },
  ]);
});

test('names are looked up through the stack, with its search list, for every kind of socket', async () => {
  const { server, clock, join } = await createLink();
  const many = Array.from({ length: 100 }, (_, i) => `10.1.0.${i}`);
  const hosts = { 'db.lan.test': ['10.0.0.1', 'fd00::1'], 'far.test': ['192.0.2.1', 'fd00::1'], 'many.test': many };
  await startDnsRelay(server, { hosts, servers: [], filter: (name) => !name.startsWith('none'), port: 5353, clock });
  server.createServer((socket) => socket.end('hello')).listen(80);
  const dns = { servers: ['10.0.0.1', '[fd00::1]:5353'], search: ['lan.test'] };
  const client = await join({ addresses: ['10.0.0.2/24', 'fd00::2/64'], dns });
  const lookup = (...args) =>
    client.lookup(...args).then(
      (found) => found.map(({ address }) => address),
      ({ code }) => code,
    );
  expect(
    await Promise.all([
      lookup('DB'),
      lookup('db', { family: 6 }),
      lookup('far.test.'),
      lookup('many.test'),
      lookup('localhost'),
    ]),
  ).toEqual([['10.0.0.1', 'fd00::1'], ['fd00::1'], ['fd00::1', '192.0.2.1'], many, ['127.0.0.1', '::1']]);
  expect(await Promise.all(['none.test', 'not a name', 'elsewhere.test'].map((name) => lookup(name)))).toEqual([
    'ENOTFOUND',
    'ENOTFOUND',
    'EAI_AGAIN',
  ]);
  expect(String(await client.connect(80, 'db').toArray())).toBe('hello');
  client.createSocket('udp4').send('hi', 7, 'db');
  expect(String((await once(server.createSocket('udp4').bind(7), 'message'))[0])).toBe('hi');
});

test('a silent name server fails a lookup in four seconds, and closing ends one at once', async () => {
  const { server, clock, join } = await createLink();
  server.createSocket('udp4').bind(53);
  const client = await join({ addresses: ['10.0.0.2/24'], dns: { servers: ['10.0.0.1'], search: ['a.test'] } });
  await expect(simulate(clock, client.lookup('db'))).rejects.toMatchObject({ code: 'EAI_AGAIN', hostname: 'db' });
  expect([Math.round(clock.now() / 1000), client.counters().udpSockets]).toEqual([4, 0]);
  const pending = client.lookup('db');
  void client.close();
  await expect(pending).rejects.toMatchObject({ code: 'ECANCELED' });
});

test.each([
  [{ dhcp: 'yes' }, /dhcp must be true or false/],
  [{ dhcp: { hostname: 'a b' } }, /not a host name/],
  [{ slaac: true, linkLocal: false }, /link-local/],
  [{ dns: { servers: '10.0.0.1' } }, /must be a list/],
  [{ dhcp: true, signal: AbortSignal.abort() }, /aborted/],
  [{ dhcp: true, type: 'ip' }, /needs Ethernet/],
])('%j is refused', async ({ type, ...options }, message) => {
  const cards = createPair({ type });
  await expect(createStack(cards[0].interface, options)).rejects.toThrow(message);
  await Promise.all(cards.map((card) => card.close()));
});

test('a card that closes ends the wait for a lease', async () => {
  const { plug, join, pass } = await createLink();
  const card = plug();
  const refused = expect(join({ dhcp: true }, card)).rejects.toMatchObject({ code: 'ENODEV' });
  await pass(1);
  await card.close();
  await refused;
});

test('an offer and an ACK that are sent to the offered address give a lease (RFC 2131, 4.1)', async () => {
  const { server, clock, join, plug } = await createLink();
  const card = plug();
  const [own, offered] = ['10.0.0.1', '10.0.0.50'].map((text) => IpAddress.parse(text));
  const options = new Map([
    [DhcpOption.Server, own.toBytes()],
    [DhcpOption.LeaseTime, Uint8Array.of(0, 0, 14, 16)],
    [DhcpOption.SubnetMask, Uint8Array.of(255, 255, 255, 0)],
  ]);
  const socket = server.createSocket('udp4').bind(67);
  socket.on('message', (bytes) => {
    const request = parseDhcp(bytes);
    const type = request.type === DhcpType.Discover ? DhcpType.Offer : DhcpType.Ack;
    const reply = udp(`${own}`, 67, `${offered}`, 68, buildDhcp({ ...request, type, offered, options }));
    card.interface.inputPacket(
      mbuf_frombytes(Buffer.concat([request.mac, Buffer.from('0200000000010800', 'hex'), reply])),
    );
  });
  expect(globals(await simulate(clock, join({ dhcp: { timeout: 3000 } }, card)), 'IPv4')).toEqual(['10.0.0.50']);
});
