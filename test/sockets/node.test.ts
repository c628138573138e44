/** What is the stack's own in running Node's modules. test/system/like-node-*.test.ts compare the rest with Node. */
import { once } from 'node:events';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { Agent, fetch } from 'undici';
import { expect, onTestFinished, test, vi } from 'vitest';
import { connectTls, createUndiciConnector, ManualClock, redirectListen, serveOn } from '../../src/index.js';
import { connectedPair, simulate, twoHosts } from './hosts.js';

const failure = async (emitter) => (await once(emitter, 'error'))[0];
const hello = () => http.createServer((_, response) => response.end('hello'));

test('fetch reports a closed port and a silent host, and reuses a connection', async () => {
  const { near, far } = await twoHosts({ clock: new ManualClock() });
  await serveOn(far, hello(), 80);
  const dispatcher = new Agent({ connect: createUndiciConnector(near, { timeout: 300 }), connections: 1 });
  const get = (url) =>
    fetch(url, { dispatcher }).then(
      (response) => response.text(),
      ({ cause }) => cause.code,
    );
  expect(await get('http://10.0.0.2:81/')).toBe('ECONNREFUSED');
  expect(await get('http://10.0.0.9/')).toBe('UND_ERR_CONNECT_TIMEOUT');
  expect([await get('http://[fd00::2]/'), await get('http://[fd00::2]/')]).toEqual(['hello', 'hello']);
  expect(far.counters().tcp.passiveOpens).toBe(1);
  await near.close();
  expect(await get('http://10.0.0.2/')).toBe('ENETDOWN');
});

test('the new calls refuse what they do not know', async () => {
  const { near } = await twoHosts();
  expect(() => createUndiciConnector(near, { ca: '' })).toThrow('no option "ca"');
  expect(() => near.createTcpSocket({ fd: 1 })).toThrow('no option "fd"');
  expect(() => redirectListen(near, {})).toThrow('an instance of net.Server');
  expect(() => redirectListen(near, hello()).listen({ path: '/socket' })).toThrow('only on a port');
});

test("socket.connect() takes a package's own options, with a warning", async () => {
  const { near, far } = await twoHosts();
  far.createServer((socket) => socket.end('hello')).listen(80);
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  expect(await text(near.createTcpSocket().connect({ host: '10.0.0.2', port: 80, user: 'me' }))).toBe('hello');
  expect(warn.mock.calls[0][0]).toContain('no option "user"');
});

test('a redirected server closes on its signal, and can listen again', async () => {
  const { near, far } = await twoHosts();
  const controller = new AbortController();
  const server = redirectListen(far, hello());
  await once(server.listen({ port: 80, signal: controller.signal }), 'listening');
  controller.abort();
  await once(server, 'close');
  expect([server.listening, far.counters().tcp.listeners]).toEqual([false, 0]);
  await once(server.listen(81), 'listening');
  expect(await text(near.connect(81, '10.0.0.2').end('GET / HTTP/1.0\r\n\r\n'))).toMatch(/hello$/);
});

test('connectTls with a signal that has fired leaves no connection', async () => {
  const { near, far } = await twoHosts();
  far.createServer().listen(443);
  const secure = connectTls(near, { host: '10.0.0.2', port: 443, signal: AbortSignal.abort() });
  expect((await failure(secure)).code).toBe('ABORT_ERR');
  expect(near.counters().tcp.connections).toBe(0);
});

test('autoSelectFamily leaves a silent address after its timeout', async () => {
  const clock = new ManualClock();
  const { near, far } = await twoHosts({ clock });
  far.createServer().listen(80);
  const lookup = (_name, _options, done) =>
    done(
      null,
      ['10.0.0.9', '10.0.0.2'].map((address) => ({ address, family: 4 })),
    );
  const socket = near.connect({ port: 80, host: 'name', lookup, autoSelectFamilyAttemptTimeout: 100 });
  const [left] = await simulate(
    clock,
    Promise.all([once(socket, 'connectionAttemptTimeout'), once(socket, 'connect')]),
  );
  expect([left, socket.remoteAddress]).toEqual([['10.0.0.9', 80, 4], '10.0.0.2']);
  expect(clock.now()).toBeLessThan(200);
});

test('a socket cannot connect twice at once, nor on a closed stack', async () => {
  const hosts = await twoHosts();
  const [client] = await connectedPair(hosts);
  expect((await failure(client.connect(80, '10.0.0.2'))).code).toBe('EISCONN');
  await hosts.near.close();
  expect(() => client.connect(80, '10.0.0.2')).toThrow('The stack is closed');
});
