/** What is the stack's own. test/system/node/tcp-like-net.test.ts compares the rest with `net`. */
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { expect, test } from 'vitest';
import { connectTls, createHttpAgent, ManualClock, serveOn } from '../../src/index.js';
import { connectedPair, simulate, twoHosts } from './hosts.js';

const failure = async (emitter) => (await once(emitter, 'error'))[0];
const tellLocalEnd = (name) => (socket) => socket.end(`${name} ${socket.localAddress} ${socket.localPort}`);

test('an unused address fails with EHOSTUNREACH in seconds, and does not hold up a live one', async () => {
  const clock = new ManualClock();
  const hosts = await twoHosts({ clock });
  const errors = ['10.0.0.9', 'fd00::9'].map((host) => failure(hosts.near.connect(80, host)));
  await connectedPair(hosts);
  expect(clock.now()).toBe(0);
  for (const error of await simulate(clock, Promise.all(errors))) expect(error.code).toBe('EHOSTUNREACH');
  expect(clock.now()).toBeLessThan(5000);
});

test.each([
  [{ host: '192.0.2.1' }, 'ENETUNREACH'],
  [{ host: '224.0.0.1' }, 'ENETUNREACH'],
  [{ host: 'fe80::1%none' }, 'ENODEV'],
  [{ host: '10.0.0.2', localAddress: '10.0.0.7' }, 'EADDRNOTAVAIL'],
  [{ host: '10.0.0.2', localAddress: 'fd00::1' }, 'EINVAL'],
  [{ host: 'nowhere', lookup: (_name, _options, done) => done(null, []) }, 'ENOTFOUND'],
])('connecting with %j fails with %s', async (options, code) => {
  const { near } = await twoHosts();
  expect((await failure(near.connect({ port: 80, ...options }))).code).toBe(code);
});

test("a name's addresses are tried in turn", async () => {
  const { near, far } = await twoHosts();
  far.createServer(tellLocalEnd('v4')).listen(80, '0.0.0.0');
  const addresses = ['2001:db8::1', 'fd00::2', '10.0.0.2'].map((address) => ({ address }));
  const socket = near.connect({ port: 80, host: 'far', lookup: (_name, _options, done) => done(null, addresses) });
  expect(await text(socket)).toBe('v4 10.0.0.2 80');
});

test('link-local addresses carry their zone', async () => {
  const { near, far, cards } = await twoHosts();
  const { address } = far.addresses().find((entry) => entry.address.startsWith('fe80'));
  far.createServer(tellLocalEnd('ll')).listen(80, `${address}%${cards[1].name}`);
  expect(await text(near.connect(80, `${address}%${cards[0].name}`))).toBe(`ll ${address}%${cards[1].name} 80`);
});

test.each(['ethernet', 'ip'])('on an %s link a listener can take any address and port', async (type) => {
  const { near, far } = await twoHosts({ type });
  for (const gateway of ['10.0.0.2', 'fd00::2']) near.addRoute({ destination: 'default', gateway });
  const proxy = far.createServer(tellLocalEnd('proxy')).listen({ anyAddress: true, anyPort: true });
  far.createServer(tellLocalEnd('own')).listen(80, '10.0.0.2');
  expect(await text(near.connect(443, '192.0.2.7'))).toBe('proxy 192.0.2.7 443');
  expect(await text(near.connect(80, '2001:db8::7'))).toBe('proxy 2001:db8::7 80');
  expect(await text(near.connect(81, '10.0.0.2'))).toBe('proxy 10.0.0.2 81');
  expect(await text(near.connect(80, '10.0.0.2'))).toBe('own 10.0.0.2 80');

  proxy.removeAllListeners('connection');
  const client = near.connect(7, '192.0.2.8');
  const [accepted] = await once(proxy, 'connection');
  proxy.close();
  accepted.pipe(accepted);
  expect(await text(client.end('outlives its listener'))).toBe('outlives its listener');
});

test('chunks stay as they were while the pool turns over', async () => {
  const [client, server] = await connectedPair(await twoHosts());
  const chunks = [];
  server.on('data', (chunk) => chunks.push(chunk));
  const data = Buffer.alloc(8_000_000, 'a pattern of odd length');
  client.end(data);
  await once(server, 'end');
  expect(Buffer.concat(chunks).equals(data)).toBe(true);
  expect(chunks.some((chunk) => chunk.buffer instanceof SharedArrayBuffer)).toBe(false);
});

test('sockets fail when their address or their card goes', async () => {
  const hosts = await twoHosts();
  const [first] = await connectedPair(hosts, {}, 'fd00::2');
  const [second] = await connectedPair(hosts);
  hosts.near.removeAddress('fd00::1');
  expect((await failure(first)).code).toBe('EADDRNOTAVAIL');
  const [error] = await Promise.all([failure(second), hosts.cards[0].close()]);
  expect(error.code).toBe('ENODEV');
});

test('closing the stack, even from a listener, closes its sockets and servers and tells the peers', async () => {
  const hosts = await twoHosts();
  const [client, accepted] = await connectedPair(hosts);
  const server = hosts.far.createServer().listen(1);
  accepted.on('data', () => hosts.far.close());
  client.write('x');
  const [error, [hadError]] = await Promise.all([failure(client), once(accepted, 'close'), once(server, 'close')]);
  expect([error.code, hadError]).toEqual(['ECONNRESET', false]);
  expect(() => hosts.far.connect(80)).toThrow(expect.objectContaining({ code: 'ENETDOWN' }));
});

test('what was ended just before the stack closes still leaves', async () => {
  const hosts = await twoHosts();
  const [client, accepted] = await connectedPair(hosts);
  client.end('goodbye', () => hosts.near.close());
  expect(await text(accepted)).toBe('goodbye');
});

test('HTTP/2 runs over the stack', async () => {
  const { near, far } = await twoHosts();
  await serveOn(
    far,
    http2.createServer((request, response) => response.end(request.socket.remoteAddress + request.url)),
    80,
  );
  const session = http2.connect('http://10.0.0.2', { createConnection: () => near.connect(80, '10.0.0.2') });
  expect(await text(session.request({ ':path': '/two' }))).toBe('::ffff:10.0.0.1/two');
  await new Promise((resolve) => session.close(resolve));
});

test("a served server has the listener's address, and its close() waits for the last response", async () => {
  const { near, far } = await twoHosts();
  const server = http.createServer();
  await serveOn(far, server, 80);
  expect(server.address().port).toBe(80);
  const reply = once(http.get('http://10.0.0.2', { agent: createHttpAgent(near) }), 'response');
  const [, response] = await once(server, 'request');
  const closed = new Promise((resolve) => server.close((error) => resolve([error, response.writableEnded])));
  setTimeout(() => response.end('late'), 5);
  expect(await text((await reply)[0])).toBe('late');
  expect(await closed).toEqual([undefined, true]);
  expect([server.address(), far.counters().tcp.listeners]).toEqual([null, 0]);
  expect((await new Promise((resolve) => server.close(resolve))).code).toBe('ERR_SERVER_NOT_RUNNING');
});

test.each(['client', 'server'])('TLS closes without an error when the %s ends first', async (first) => {
  const { near, far } = await twoHosts();
  const psk = Buffer.alloc(32, 1);
  const server = tls.createServer({ pskCallback: () => psk });
  await serveOn(far, server, 443);
  const trust = { pskCallback: () => ({ psk, identity: 'test' }), checkServerIdentity() {} };
  const client = connectTls(near, { host: '10.0.0.2', port: 443, ...trust });
  const [[accepted]] = await Promise.all([once(server, 'secureConnection'), once(client, 'connect')]);
  const [writer, reader] = first === 'client' ? [client, accepted] : [accepted, client];
  const closed = [client, accepted].map((socket) => once(socket, 'close'));
  writer.resume().end('bye');
  // The FIN comes long before the reader finds the end, and answers it.
  await sleep(20);
  expect(String(await once(reader, 'data'))).toBe('bye');
  await Promise.all(closed);
});

test('wrong options throw, and leave nothing behind', async () => {
  const { near } = await twoHosts();
  for (const options of [{ onread: {} }, { timeout: -1 }, { signal: 5 }, { host: 5 }, { localAddress: 'x' }]) {
    expect(() => near.connect({ port: 80, ...options })).toThrow(
      expect.objectContaining({ code: expect.stringMatching(/^ERR_/) }),
    );
  }
  expect(() => near.createServer().listen({ port: 80, anyPort: true })).toThrow(/either/);
  expect(near.counters().tcp).toMatchObject({ connections: 0, listeners: 0 });
});

test('a socket lists the addresses that it has tried, and a server counts its connections', async () => {
  const { near, far } = await twoHosts();
  const server = far.createServer().listen(80, '10.0.0.2');
  const addresses = [
    { address: 'fd00::2', family: 6 },
    { address: '10.0.0.2', family: 4 },
  ];
  const lookup = (_name, _options, done) => done(null, addresses);
  const client = near.connect({ host: 'both.test', port: 80, autoSelectFamily: true, lookup });
  await Promise.all([once(client, 'connect'), once(server, 'connection')]);
  expect([client.autoSelectFamilyAttemptedAddresses, server.connections]).toEqual([['fd00::2:80', '10.0.0.2:80'], 1]);
});

test('keep-alive takes an interval and a count', async () => {
  const clock = new ManualClock();
  const hosts = await twoHosts({ clock, impairment: {} });
  const [client] = await simulate(clock, connectedPair(hosts));
  hosts.bridge.setImpairment({ loss: 1 });
  const start = clock.now();
  client.setKeepAlive({ enable: true, initialDelay: 1000, interval: 300, count: 2 });
  const [{ code }] = await simulate(clock, once(client, 'error'));
  expect([code, Math.round((clock.now() - start) / 100)]).toEqual(['ETIMEDOUT', 16]);
});
