/** What src/sockets/node-private assumes of Node, on Node's own objects. A new Node that differs fails here first. */
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { Duplex, duplexPair } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import tls from 'node:tls';
import { describe, expect, test } from 'vitest';
import { connectTls, createHttpAgent, serveOn } from '../../src/index.js';
import { isFromHttpClient } from '../../src/sockets/node-private/agents.js';
import { findJsStream } from '../../src/sockets/node-private/js-stream.js';
import * as servers from '../../src/sockets/node-private/servers.js';
import * as streams from '../../src/sockets/node-private/streams.js';
import { createPem } from '../system/support/worlds.js';
import { connectedPair, twoHosts } from './hosts.js';

describe('streams', () => {
  test('writableBuffer lists the writes behind the one in progress', () => {
    const stream = new Duplex({ decodeStrings: false, write() {} });
    for (const text of ['61', '62']) stream.write(text, 'hex');
    expect(streams.queuedWrites(stream)).toMatchObject([{ chunk: '62', encoding: 'hex' }]);
  });

  test('_undestroy makes a destroyed socket writable again', async () => {
    const socket = new net.Socket();
    await once(socket.destroy(), 'close');
    streams.undestroy(socket);
    expect([socket.destroyed, socket.writable]).toEqual([false, true]);
  });

  test("at the peer's FIN, net.Socket gets a write of its own", async () => {
    const socket = new net.Socket({ allowHalfOpen: false });
    socket.push(null);
    await once(socket.resume(), 'end');
    expect(Object.hasOwn(socket, 'write')).toBe(true);
  });

  test('the HTTP server marks its socket with a parser, and with the message that it writes', async () => {
    const [ours, theirs] = duplexPair();
    const server = http.createServer();
    const before = streams.hasHttpParser(theirs);
    server.emit('connection', theirs);
    ours.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    const [, response] = await once(server, 'request');
    expect([before, streams.hasHttpParser(theirs), theirs._httpMessage === response]).toEqual([false, true, true]);
    theirs.destroy();
  });

  test("a TLS socket's _parent is the net.Socket under it", () => {
    const socket = new net.Socket();
    const secure = new tls.TLSSocket(socket, { isServer: true });
    expect([streams.socketUnder(secure) === socket, streams.hasHandle(socket)]).toEqual([true, false]);
    secure.destroy();
  });
});

test("an agent's options for a connection have _agentKey", async () => {
  const agent = new http.Agent();
  const asked = new Promise((resolve) =>
    Object.assign(agent, { createConnection: (options) => void resolve(options) }),
  );
  http
    .get({ host: 'example.test', agent })
    .on('error', () => {})
    .destroy();
  expect([await asked, { port: 80 }].map(isFromHttpClient)).toEqual([true, false]);
});

describe('native streams', () => {
  test('the class JSStream is found, with the methods that we call', () => {
    expect(findJsStream()?.name).toBe('JSStream');
  });

  test('TLS takes the handle that a socket lends, and marks it by defining `reading`', async () => {
    const [client] = await connectedPair(await twoHosts());
    const handle = client._handle;
    const secure = new tls.TLSSocket(client);
    expect([secure._handle._parent === handle, Object.hasOwn(handle, 'reading')]).toEqual([true, true]);
    secure.destroy();
  });

  test('an HTTP/2 session calls setNoDelay, and has stored itself on the socket by then', async () => {
    const [client] = await connectedPair(await twoHosts());
    const stored = [];
    const { setNoDelay } = client;
    client.setNoDelay = () => {
      stored.push(Reflect.ownKeys(client).some((key) => client[key]?.goaway));
      return setNoDelay.call(client);
    };
    http2.connect('http://10.0.0.2', { createConnection: () => client }).destroy();
    expect(stored).toEqual([true]);
  });

  test('the HTTP server leaves a handle alone that is marked as _consumed', async () => {
    const [client, accepted] = await connectedPair(await twoHosts());
    expect(accepted._handle._consumed).toBe(true);
    http.createServer().emit('connection', accepted);
    expect(accepted.parser._consumed).toBe(false);
    client.destroy();
  });
});

describe('servers', () => {
  test('keep their options as properties', () => {
    const options = {
      allowHalfOpen: true,
      pauseOnConnect: true,
      highWaterMark: 99,
      keepAlive: true,
      keepAliveInitialDelay: 3000,
    };
    expect(servers.optionsOf(net.createServer(options))).toEqual({ ...options, noDelay: true });
    expect(servers.optionsOf(http.createServer({ noDelay: false })).noDelay).toBe(false);
  });

  test('_unref tells whether unref was called', () => {
    expect([net.createServer(), net.createServer().unref()].map(servers.isUnreferenced)).toEqual([false, true]);
  });

  test('_connections is what getConnections reports, and _emitCloseIfDrained waits for', async () => {
    const server = net.createServer();
    const seen = [];
    server.on('close', () => seen.push('close'));
    for (const change of [1, -1]) {
      servers.countConnection(server, change);
      server.getConnections((_, count) => seen.push(count));
      servers.emitCloseIfDrained(server);
      await nextTurn();
    }
    expect(seen).toEqual([1, 0, 'close']);
  });
});

// On Node 24 these hang without node-private/drain.ts.
test.each(['http', 'https'])(
  'a response that is corked while its socket drains still gets its drain (%s)',
  async (scheme) => {
    const { near, far } = await twoHosts();
    const pem = createPem();
    const body = Buffer.alloc(8 << 20);
    const server = { http, https }[scheme].createServer({ key: pem, cert: pem }, async (_, response) => {
      const { socket } = response;
      const written = new Promise((resolve) => response.write(body, resolve));
      await new Promise(process.nextTick);
      // Node ignores the socket's drain, since this byte still waits in the response.
      response.cork();
      response.write('x');
      const drained = once(response, 'drain');
      await written;
      // This write is too short for another drain, and has not ended when the response looks.
      socket.cork();
      response.uncork();
      socket.uncork();
      await drained;
      response.end();
    });
    await serveOn(far, server, 80);
    const where = { host: '10.0.0.2', port: 80, rejectUnauthorized: false };
    const via =
      scheme === 'http' ? { agent: createHttpAgent(near) } : { createConnection: () => connectTls(near, where) };
    const [response] = await once(http.get({ ...where, ...via }), 'response');
    expect((await buffer(response)).length).toBe(body.length + 1);
  },
);
