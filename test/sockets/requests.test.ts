/** Deciding on a SYN, connecting from a foreign address, and raw ICMP. */
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { ManualClock } from '../../src/index.js';
import { connectedPair, simulate, twoHosts } from './hosts.js';

const turns = async () => {
  for (let i = 0; i < 5; i++) await new Promise(setImmediate);
};

async function held(options, host = '10.0.0.2') {
  const hosts = await twoHosts(options);
  const server = hosts.far.createServer().listen(80);
  const client = hosts.near.connect(80, host).on('error', () => {});
  const [request] = await once(server, 'syn');
  return { ...hosts, server, client, request };
}

test('a SYN is not answered until it is accepted, however often it comes', async () => {
  const clock = new ManualClock();
  const { server, client, request, far } = await held({ clock });
  let more = 0;
  server.on('syn', () => more++);
  for (let i = 0; i < 8; i++) await turns(clock.advance(1000));
  expect([client.connecting, more, request.localPort, request.remoteAddress]).toEqual([true, 0, 80, '::ffff:10.0.0.1']);
  request.accept({ allowHalfOpen: true });
  const [socket] = await once(server, 'connection');
  expect([socket.allowHalfOpen, far.counters().tcp.halfOpen]).toEqual([true, 0]);
  expect(() => request.accept()).toThrow(/already/);
  client.destroy();
  socket.destroy();
});

test.each([
  [undefined, '10.0.0.2', 'ECONNREFUSED'],
  ['EHOSTUNREACH', '10.0.0.2', 'EHOSTUNREACH'],
  ['ENETUNREACH', 'fd00::2', 'ENETUNREACH'],
  ['EACCES', 'fd00::2', 'EACCES'],
])('refusing with %s makes a connect to %s fail with %s', async (code, host, expected) => {
  const { client, request, far } = await held({}, host);
  request.refuse(code);
  expect([(await once(client, 'error'))[0].code, far.counters().tcp.connections]).toEqual([expected, 0]);
});

test('a request that nobody decides on is aborted, as is one whose server closes', async () => {
  const clock = new ManualClock();
  const first = await held({ clock });
  await simulate(clock, once(first.request, 'abort'));
  expect([Math.round(clock.now() / 1000), first.far.counters().tcp.connections]).toEqual([130, 0]);
  const second = await held();
  second.server.close();
  await once(second.request, 'abort');
  second.request.accept();
  expect(second.far.counters().tcp.connections).toBe(0);
});

test('anyAddress connects from an address that is not ours', async () => {
  const { near, far } = await twoHosts();
  far.addRoute({ destination: 'default', gateway: '10.0.0.1' });
  far.createServer((socket) => socket.end(socket.remoteAddress)).listen(80, '0.0.0.0');
  const connect = (options) =>
    near.connect({ port: 80, host: '10.0.0.2', localAddress: '192.0.2.9', ...options }).toArray();
  expect(String(await connect({ anyAddress: true }))).toBe('192.0.2.9');
  await expect(connect({})).rejects.toMatchObject({ code: 'EADDRNOTAVAIL' });
  await expect(connect({ anyAddress: true, localAddress: '224.0.0.1' })).rejects.toMatchObject({
    code: 'EADDRNOTAVAIL',
  });
});

test('bytesAcknowledged reaches what was written, and no further', async () => {
  const [client, server] = await connectedPair(await twoHosts());
  server.resume();
  client.end(Buffer.alloc(1e6)).resume();
  await once(client, 'ack');
  expect(client.bytesAcknowledged).toBeGreaterThan(0);
  await once(client, 'close');
  expect(client.bytesAcknowledged).toBe(1e6);
});

test.each([
  [4, '192.0.2.9', '10.0.0.2', 0],
  [6, '2001:db8::9', 'fd00::2', 129],
])('an ICMP socket of family %i answers pings for %s', async (family, target, gateway, reply) => {
  const { near, far } = await twoHosts();
  near.addRoute({ destination: 'default', gateway });
  const socket = far.createIcmpSocket(
    { family, types: [family === 4 ? 8 : 128], anyAddress: true },
    (message, remote) => socket.send(message.fill(reply, 0, 1), { ...remote, ttl: 7 }),
  );
  expect(await near.ping(target)).toMatchObject({ address: target, ttl: 7 });
  expect(() => socket.send(Buffer.alloc(3), { address: target })).toThrow(/at least 8 bytes/);
  socket.close();
  await expect(near.ping(target, { timeout: 20 })).rejects.toMatchObject({ code: 'ETIMEDOUT' });
  expect(() => far.createIcmpSocket({})).toThrow(/family must be 4 or 6/);
});
