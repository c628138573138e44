/** DHCP, DNS and router advertisements: the parsers, and the clients and servers behind them. */
import dnsPacket from 'dns-packet';
import { expect, test } from 'vitest';
import { startDhcpServer, startDnsRelay, startRouterAdvertiser } from '../../src/index.js';
import { UNSPECIFIED } from '../../src/wire/addresses.js';
import { buildDhcp, parseDhcp } from '../../src/wire/dhcp.js';
import * as dns from '../../src/wire/dns.js';
import { IpAddress, parseCidr } from '../../src/wire/IpAddress.js';
import { decodeNames } from '../../src/wire/names.js';
import { buildAdvertisement, buildSolicitation, parseAdvertisement } from '../../src/wire/router.js';
import { createLink } from '../sockets/link.js';
import { FUZZ_TIMEOUT, fuzz, mutate, pick } from './mutate.js';

const hex = (text) => Buffer.from(text, 'hex');
/** RFC 3397's example, whose second name points into the first. */
const SEARCH = Buffer.from('\x03eng\x05apple\x03com\x00\x09marketing\xc0\x04', 'latin1');
const OPTIONS = {
  1: 'ffffff00',
  3: '0a000001',
  6: '0a0000010a000035',
  15: '6c616e',
  50: '0a000009',
  51: '00000040',
  54: '0a000001',
  57: '0240',
  58: '00000008',
  61: '01020304',
  121: '0cac100a000009000a000001',
};

function dhcpMessage(type, { id = 1, mac = hex('020000000001') } = {}) {
  const options = new Map([
    ...Object.entries(OPTIONS).map(([code, value]) => [Number(code), hex(value)]),
    [119, SEARCH],
  ]);
  const none = UNSPECIFIED[4];
  return buildDhcp({
    type,
    id,
    mac,
    broadcast: true,
    client: none,
    relay: none,
    offered: IpAddress.parse('10.0.0.9'),
    options,
  });
}

test('a search list may point backwards, and never in a circle', () => {
  expect([decodeNames(SEARCH, 9), decodeNames(hex('016100c003'), 9), decodeNames(hex('0161c000'), 9)]).toEqual([
    ['eng.apple.com', 'marketing.apple.com'],
    ['a'],
    [],
  ]);
});

test('any DHCP message leaves the server and the client working', { timeout: FUZZ_TIMEOUT }, async () => {
  const { server, clock, join, pass } = await createLink();
  const dhcp = await startDhcpServer(server, {
    range: ['10.0.0.5', '10.0.0.20'],
    leaseTime: 64_000,
    search: ['a.test'],
    clock,
  });
  const rogue = await join({ addresses: ['10.0.0.200/24'] });
  const socket = rogue.createSocket('udp4').bind(67);
  let last = {};
  socket.on('message', (bytes) => {
    const message = parseDhcp(bytes);
    if (message !== null && message.id !== 1 && !message.options.has(119)) last = message;
  });
  socket.setBroadcast(true);
  const client = await join({ dhcp: true });
  let changes = 0;
  client.on('configuration', () => changes++);
  await fuzz(3000, async (random, round) => {
    const toClient = random(2) === 0;
    const original = toClient ? dhcpMessage(pick(random, [2, 5, 5, 6]), last) : dhcpMessage(1 + random(8));
    const bytes = mutate(random, original, pick(random, [0, 240, 240]));
    const parsed = parseDhcp(bytes);
    if (parsed !== null) {
      for (const [code, value] of parsed.options) if (value.length === 0) parsed.options.delete(code);
      expect(parseDhcp(buildDhcp(parsed))).toMatchObject({ ...parsed, mac: Uint8Array.from(parsed.mac) });
    }
    socket.send(bytes, toClient ? 68 : 67, '255.255.255.255');
    if (round % 4 === 0) await pass(pick(random, [0, 1, 30]), 1);
    if (round % 64 === 0) socket.send(dhcpMessage(6, last), 68, '255.255.255.255');
    expect(client.routes().length).toBeLessThan(70);
  });
  await pass(1000, 20);
  // A message that has lost its type is a valid BOOTP request, whose lease never ends. A long run fills the range with them.
  if (dhcp.leases().filter(({ remaining }) => remaining > 64_000).length >= 15) dhcp.clear();
  expect([(await join({ dhcp: true })).leases().length, dhcp.counters().drops.malformed > 0, changes > 0]).toEqual([
    1,
    true,
    true,
  ]);
});

test('any advertisement or solicitation leaves the router and the host working', {
  timeout: FUZZ_TIMEOUT,
}, async () => {
  const { server, clock, join, pass } = await createLink();
  const router = await startRouterAdvertiser(server, { clock });
  const client = await join({ slaac: true });
  const socket = (await join({})).createIcmpSocket({ family: 6, types: [] });
  const advertised = {
    lifetime: 600,
    prefixes: [{ ...parseCidr('fd01::/64'), onLink: true, autonomous: true, valid: 900, preferred: 300 }],
    nameServers: [{ lifetime: 60, addresses: ['fd01::53', 'fe80::53'].map(IpAddress.parse) }],
    search: [{ lifetime: 60, names: ['a.test', 'b.lan.test'] }],
  };
  const original = buildAdvertisement(advertised, hex('020000000001'), 1500);
  expect(parseAdvertisement(original)).toEqual(advertised);
  await fuzz(3000, async (random, round) => {
    const toHost = random(4) > 0;
    const bytes = mutate(random, toHost ? original : buildSolicitation(hex('020000000001')), 1);
    if (bytes.length >= 8) socket.send(bytes, { address: toHost ? 'ff02::1' : 'ff02::2', ttl: 255 });
    if (round % 8 === 0) await pass(pick(random, [0, 1, 400]), 1);
    const { servers, search } = client.nameServers();
    const sizes = [client.addresses().length - 17, client.routes().length - 81, servers.length - 8, search.length - 32];
    expect(Math.max(...sizes)).toBeLessThanOrEqual(0);
  });
  expect([client.counters().drops.ndpMalformed > 0, router.counters().drops.malformed > 0]).toEqual([true, true]);
  expect((await (await join({ slaac: true })).ping('fd00::1')).address).toBe('fd00::1');
});

const QUESTION = { name: 'Www.example.test', type: 'A' };
const QUERY = dnsPacket.encode({
  id: 7,
  flags: 256,
  questions: [QUESTION],
  additionals: [
    { type: 'OPT', name: '.', udpPayloadSize: 4096, options: [{ code: 10, data: hex('0102030405060708') }] },
  ],
});
const ANSWER = dnsPacket.encode({
  type: 'response',
  id: 7,
  questions: [QUESTION],
  answers: [
    { name: 'www.example.test', type: 'CNAME', data: 'cdn.test' },
    { name: 'stranger.test', type: 'A', data: '192.0.2.66' },
    { name: 'cdn.test', type: 'A', data: '192.0.2.1' },
    { name: 'cdn.test', type: 'AAAA', data: '2001:db8::1' },
    { name: 'cdn.test', type: 'TXT', data: 'text' },
  ],
});

test('any DNS query is answered or counted, and what is passed on asks for the name that was judged', {
  timeout: 2 * FUZZ_TIMEOUT,
}, async () => {
  const { server, clock, join, pass } = await createLink();
  const relay = await startDnsRelay(server, { servers: [], hosts: { '*.test': '10.0.0.1' }, clock });
  const client = await join({ addresses: ['10.0.0.2/24'], dns: { servers: ['10.0.0.1'] } });
  const socket = client.createSocket('udp4');
  let sent = 0;
  await fuzz(4000, async (random, round) => {
    const bytes = mutate(random, QUERY);
    const query = dns.parseQuery(bytes);
    if (query?.question) expect(dns.parseQuery(dns.buildQuery(query, query.id)).question).toEqual(query.question);
    socket.send(bytes, 53, '10.0.0.1');
    sent++;
    if (round % 16 === 0) await pass(0, 1);
  });
  await pass(0, 2);
  const { served, failed, drops } = relay.counters();
  expect([served + failed + drops.malformed, Math.min(served, failed) > 0]).toEqual([sent, true]);
  await fuzz(100, async (random) => {
    const stream = mutate(random, Buffer.concat([dns.frameMessage(QUERY), dns.frameMessage(QUERY)]));
    await client
      .connect(53, '10.0.0.1')
      .end(stream)
      .toArray()
      .catch(() => {});
  });
  expect(await client.lookup('still.test')).toEqual([{ address: '10.0.0.1', family: 4 }]);
});

test("any DNS answer gives only addresses of the name's own chain", { timeout: FUZZ_TIMEOUT }, async () => {
  const query = dns.parseQuery(QUERY);
  expect(dns.chainOfAnswer(ANSWER, query).addresses.map(String)).toEqual(['192.0.2.1', '2001:db8::1']);
  await fuzz(6000, (random) => {
    const bytes = mutate(random, ANSWER, pick(random, [0, 34]));
    if (!dns.isAnswerTo(bytes, query, 7)) return;
    // A mutation can give the stranger's address to a name of the chain, which then rightly has it.
    for (const address of dns.chainOfAnswer(bytes, query).addresses) {
      const owners = dnsPacket
        .decode(bytes)
        .answers.filter(({ data }) => `${IpAddress.tryParse(`${data}`)}` === `${address}`);
      expect(owners.filter(({ name }) => name !== 'stranger.test')).not.toEqual([]);
    }
    expect(dns.fitDatagram(Buffer.concat([bytes, Buffer.alloc(2000)]), query).length).toBeLessThanOrEqual(1232);
  });
});
