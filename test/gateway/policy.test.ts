import { createServer, get } from 'node:http';
import { expect, test } from 'vitest';
import { createGateway, createHttpAgent, createPair } from '../../src/index.js';
import { SERVER, startLab } from './lab.js';
import { datagram, syn } from './packets.js';

const HOSTS = { 'www.example.test': SERVER[4], 'sly.example.test': '10.0.2.2', 'other.test': '198.51.100.2' };
const dialled = (lab) => lab.host.streams.map(({ address, port }) => `${address} ${port}`);

/** A lab whose guest looks names up at the gateway, which has `HOSTS`. */
async function startWithNames(options) {
  const lab = await startLab({ guest: false, dns: { hosts: HOSTS, search: [] }, ...options });
  await lab.boot({ dhcp: true, slaac: true });
  return lab;
}

test("the machine's loopback is denied as the gateway, as the DNS address and by name, whatever the policy says", async () => {
  const lab = await startWithNames({ allow: ['*', '0.0.0.0/0', '::/0', '*.example.test'], policy: () => true });
  const addresses = [lab.gateway.ipv4, lab.gateway.ipv6].flatMap(({ gateway, dns }) => [gateway, dns]);
  for (const address of ['sly.example.test', ...addresses]) expect(await lab.attempt(80, address)).toBe('ECONNREFUSED');
  for (const address of addresses) lab.inject(datagram(1000, address, 80, 'x'));
  await lab.wait(2000);
  expect({ reasons: lab.reasons(), opened: [...lab.host.streams, ...lab.host.sockets] }).toEqual({
    reasons: Array(9).fill('restricted'),
    opened: [],
  });
});

test("packets for 127.0.0.1, 0.0.0.0, ::, ::1 and mapped addresses never reach the machine's loopback", async () => {
  const lab = await startLab();
  const ipv4 = ['127.0.0.1', '127.1.2.3', '0.0.0.0'];
  for (const address of [...ipv4, '::', '::1', '::ffff:127.0.0.1', '::ffff:10.0.2.2', '::127.0.0.1', SERVER[6]]) {
    lab.inject(datagram(1000, address, 80, 'x'));
    lab.inject(syn(1000, address, 80));
  }
  await lab.settle();
  expect(lab.host.sockets.flatMap(({ sent }) => sent)).toMatchObject([{ address: SERVER[6] }]);
  expect(dialled(lab)).toEqual([`${SERVER[6]} 80`]);
});

test.each([
  [{ hostLoopback: true }, ['127.0.0.1 80', '::1 80', '127.0.0.1 81']],
  [{ allow: ['127.0.0.1:80'] }, ['127.0.0.1 80']],
])("%j lets the gateway's address reach the loopback", async (options, reached) => {
  const lab = await startLab(options);
  for (const address of ['10.0.2.2', lab.gateway.ipv6.gateway, '10.0.2.3']) await lab.attempt(80, address);
  await lab.attempt(81, '10.0.2.2');
  expect(dialled(lab)).toEqual(reached);
});

test('a rule for a name allows the addresses that it was resolved to, and no other name exists', async () => {
  const lab = await startWithNames({ allow: ['*.EXAMPLE.test:80'] });
  expect({
    beforeLookup: await lab.attempt(80, SERVER[4]),
    byName: await lab.attempt(80, 'WWW.example.test'),
    afterLookup: await lab.attempt(80, SERVER[4]),
    otherPort: await lab.attempt(81, SERVER[4]),
    otherName: await lab.attempt(80, 'other.test'),
  }).toEqual({
    beforeLookup: 'ECONNREFUSED',
    byName: 'connected',
    afterLookup: 'connected',
    otherPort: 'ECONNREFUSED',
    otherName: 'ENOTFOUND',
  });
  expect(lab.gateway.flows()[0].names).toEqual(['www.example.test']);
});

test.each([
  ['throws', () => JSON.parse('{'), 'policyFailed'],
  ['rejects', async () => JSON.parse('{'), 'policyFailed'],
  ['returns a string', () => 'yes', 'policyFailed'],
  ['returns an unknown field', () => ({ allow: true }), 'policyFailed'],
  ['returns a wrong address', () => ({ address: 'nowhere' }), 'policyFailed'],
  ['returns nothing', () => undefined, 'policy'],
  ['tries to change the flow', (flow) => Reflect.set(flow, 'port', 1) || Reflect.set(flow.names, 0, 'a'), 'policy'],
])('a policy that %s denies', async (_, policy, reason) => {
  const lab = await startLab({ policy });
  expect(await lab.attempt()).toBe('ECONNREFUSED');
  expect({ reasons: lab.reasons(), warnings: lab.warnings.length }).toEqual({
    reasons: [reason],
    warnings: Number(reason === 'policyFailed'),
  });
});

test('a policy that is slow holds up no other flow, and has denied after 5 s', async () => {
  let answer = null;
  const slow = new Promise((resolve) => {
    answer = resolve;
  });
  const lab = await startLab({ policy: ({ port }) => port === 80 || slow });
  const waiting = lab.dial(81);
  expect(await lab.attempt(80)).toBe('connected');
  await lab.wait(4900);
  expect(waiting.ending).toBe(null);
  await lab.wait(100);
  answer(true);
  await lab.settle();
  expect({ ending: waiting.ending, reasons: lab.reasons(), dialled: dialled(lab) }).toEqual({
    ending: 'ECONNREFUSED',
    reasons: ['policyTimeout'],
    dialled: [`${SERVER[4]} 80`],
  });
});

test('a policy redirects a flow, but not to what is denied, nor by repeating a restricted address', async () => {
  const decisions = { 1: { address: '127.0.0.1', port: 5432 }, 2: { address: '192.0.2.9' }, 3: { port: 22 } };
  const lab = await startLab({ deny: ['192.0.2.9'], policy: ({ port }) => decisions[port] });
  await lab.attempt(1);
  await lab.attempt(2);
  await lab.attempt(3, '10.0.2.2');
  expect({ dialled: dialled(lab), reasons: lab.reasons() }).toEqual({
    dialled: ['127.0.0.1 5432'],
    reasons: ['rule', 'restricted'],
  });
});

test('a policy is asked once for a stream of datagrams, which wait for it in order', async () => {
  const answers = [];
  const lab = await startLab({ policy: () => new Promise((resolve) => answers.push(resolve)) });
  const { say } = await lab.udp();
  for (const text of 'abc') await say(text);
  answers[0](true);
  await say('d');
  expect({ asked: answers.length, texts: lab.host.sockets[0].sent.map(({ text }) => text).join('') }).toEqual({
    asked: 1,
    texts: 'abcd',
  });
});

test("a policy serves a connection with one of Node's servers, and one that fails resets it", async () => {
  const web = createServer((request, response) =>
    response.end(`${request.headers.host} ${request.socket.localAddress}`),
  );
  const serve = { 80: (socket) => web.emit('connection', socket), 81: () => JSON.parse('{') };
  const lab = await startWithNames({ policy: ({ port }) => ({ serve: serve[port] }) });
  const agent = createHttpAgent(lab.guest);
  const response = await lab.result(new Promise((resolve) => get('http://other.test', { agent }, resolve)));
  expect(`${await lab.result(response.toArray())}`).toBe('other.test 198.51.100.2');
  const failed = lab.dial(81);
  await lab.until(() => failed.ending !== null);
  expect(failed.ending).toBe('ECONNRESET');
  expect(lab.gateway.counters().flows).toMatchObject({ served: 2, reasons: { policyFailed: 1 } });
  expect(lab.host.streams).toEqual([]);
});

test.each([
  [{ alow: [] }, /no option "alow"/],
  [{ allow: 'a.test' }, /must be a list/],
  [{ deny: ['10.1'] }, /not a rule/],
  [{ network: '10.0.0.0/30' }, /8 to 27 bits/],
  [{ dns: { servers: ['dns.test'] } }, /not an IP address/],
  [{ impairment: { delay: 'soon' } }, /not a time/],
  [{ publish: [{ hostPort: 1, guestPort: 1, guestAddress: '10.0.2.2' }] }, /not an address that a guest/],
])('%j is refused with its cause, and leaves the interface free', async (options, message) => {
  const cards = createPair();
  const clients = () => [...cards[0].interface.getClientIterator()].length;
  const before = clients();
  await expect(createGateway(cards[0].interface, options)).rejects.toThrow(message);
  expect(clients()).toBe(before);
  await Promise.all(cards.map((card) => card.close()));
});
