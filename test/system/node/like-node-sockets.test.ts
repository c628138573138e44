import { compareWithNode } from '../support/worlds.js';

compareWithNode(
  'TCP and UDP behave',
  ({ here, there, host, net, http, once, sleep, closed, pair, record, serveOnce, thrown }) => {
    const state = (socket) => [socket.pending, socket.connecting, socket.readyState, socket.remoteAddress ?? null];
    const lastWords = async (upload, refuse) => {
      const port = await serveOnce(there.createServer((socket) => refuse(socket.on('error', () => {}))));
      const client = here.connect(port, host).on('error', () => {});
      let text = '';
      await closed(client.on('data', (chunk) => (text += chunk)).on('connect', () => client.write(upload)));
      return text;
    };
    const reuse = async (drop) => {
      const answer = 'HTTP/1.1 204 No Content\r\n\r\n';
      const servers = [drop(answer), (socket) => socket.on('data', () => socket.write(answer))].map((serve) =>
        there.createServer((socket) => serve(socket.on('error', () => {}))).listen(0),
      );
      const agent = here.agent({ keepAlive: true });
      const get = (server) =>
        new Promise((resolve) => {
          const request = http.get({ host, port: server.address().port, agent }, (response) => {
            response.resume().on('end', () => resolve(0));
          });
          request.on('error', () => resolve(1));
        });
      let failed = 0;
      for (let i = 0; i < 20; i++) for (const n of [0, 1, 1]) failed += await get(servers[n]);
      agent.destroy();
      await Promise.all(servers.map((server) => closed(server.close())));
      return failed;
    };
    return {
      async connectsLater() {
        const socket = here.createTcpSocket().setNoDelay().setEncoding('utf8');
        const seen = [socket instanceof net.Socket, state(socket), socket.address()];
        for (const word of ['first', 'again']) {
          const port = await serveOnce(there.createServer((peer) => peer.pipe(peer)));
          const events = record(socket, 'connectionAttempt', 'data');
          seen.push(state(socket.connect(port, host)));
          socket.write(word, () => socket.once('data', () => socket.end()));
          seen.push([...(await events)], socket.bytesRead, socket.bytesWritten);
        }
        return seen;
      },
      async neverConnected() {
        const sockets = [1, 2].map(() => here.createTcpSocket().on('error', () => {}));
        const written = await new Promise((resolve) => sockets[0].write('x', resolve));
        return [written.code, (await once(sockets[1].resetAndDestroy(), 'error'))[0].code];
      },
      async refused() {
        const socket = here.connect(1, host);
        const attempt = new Promise((resolve) => socket.on('connectionAttemptFailed', (...values) => resolve(values)));
        return [await record(socket, 'connectionAttempt'), await attempt];
      },
      async everyAddressRefuses() {
        const addresses = [host, '127.0.0.1'].map((address) => ({ address, family: 4 }));
        const socket = here.connect({
          port: 1,
          host: 'name',
          lookup: (_, __, done) => setImmediate(done, null, addresses),
        });
        const [events, [error]] = await Promise.all([record(socket), once(socket, 'error')]);
        return [events, error.name, error.errors.map(({ message }) => message)];
      },
      async errorThenClose() {
        const socket = here.connect(1, host);
        await once(socket, 'error');
        return once(socket, 'close');
      },
      async bytesWrittenEarly() {
        const socket = here.connect(await serveOnce(there.createServer((peer) => peer.resume())), host);
        for (const text of ['é', '€']) socket.write(text);
        const early = socket.bytesWritten;
        await closed(socket.end());
        return [early, socket.bytesWritten];
      },
      async resetWhileConnecting() {
        const server = there.createServer((peer) => peer.on('error', () => {}));
        const events = await record(here.connect(await serveOnce(server), host).resetAndDestroy());
        server.close();
        return events;
      },
      async pausedOnConnect() {
        const [client, accepted] = await pair({ pauseOnConnect: true });
        const events = record(accepted, 'data');
        client.end('x');
        await sleep(50);
        const early = accepted.bytesRead;
        accepted.resume();
        return [early, await events];
      },
      writeThenDestroy: async () => [
        await lastWords('x', (socket) => socket.once('data', () => socket.write('no') && socket.destroy())),
        await lastWords('x', (socket) => socket.once('data', () => socket.write('no') && socket.resetAndDestroy())),
        await lastWords(Buffer.alloc(60_000), (socket) => sleep(50).then(() => socket.write('no') && socket.destroy())),
      ],
      finBeforeLaterTraffic: () => reuse((answer) => (socket) => socket.once('data', () => socket.end(answer))),
      async finBeforeDataOfTheSameMoment() {
        const [[idle, dropped], [busy, answering]] = [await pair(), await pair()];
        await sleep(10);
        dropped.destroy();
        answering.end('x');
        await once(busy, 'data');
        return idle.readableEnded;
      },
      async adoptedServer() {
        const server = there.adopt(net.createServer({ pauseOnConnect: true, highWaterMark: 1234 }));
        const count = () => new Promise((resolve) => server.getConnections((_, n) => resolve(n)));
        const seen = [server.listening, server.address()];
        await new Promise((resolve) => server.listen(7001, host, resolve));
        seen.push(
          server.listening,
          server.address(),
          thrown(() => server.listen(7002)),
        );
        seen.push((await once(there.adopt(net.createServer()).listen(7001, host), 'error'))[0].message);
        server.maxConnections = 1;
        const client = here.connect(7001, host);
        const [accepted] = await once(server, 'connection');
        seen.push(accepted.isPaused(), accepted.readableHighWaterMark, accepted.server === server);
        await Promise.all([once(server, 'drop'), closed(here.connect(7001, host))]);
        const done = closed(server.close()).then(() => seen.push('closed'));
        await sleep(20);
        seen.push(server.listening, await count());
        accepted.resume();
        client.end();
        await done;
        return [...seen, await count()];
      },
      wrongTcpCalls() {
        const socket = here.createTcpSocket();
        const options = [{ port: true }, { localPort: 'x' }, { host: 'name', lookup: 1 }, { autoSelectFamily: 1 }];
        options.push({ autoSelectFamilyAttemptTimeout: 0 }, { keepAliveInitialDelay: '1' }, { signal: 'x' });
        return [
          ...options.map((wrong) => thrown(() => here.connect({ port: 1, host, ...wrong }))),
          ...[['1'], [-1], [1, 'x']].map((values) => thrown(() => socket.setTimeout(...values))),
          thrown(() => socket.destroy().connect()),
          thrown(() => there.createServer().listen({ port: 0, signal: 'x' })),
        ];
      },
      async datagrams() {
        const [client, server] = [here, there].map((side) => side.createSocket('udp4'));
        server.on('message', (bytes, { port, address }) => server.send([bytes, '!'], port, address));
        await once(server.bind(7003), 'listening');
        const seen = [await new Promise((resolve) => client.send('abcd', 1, 2, 7003, host, (...all) => resolve(all)))];
        seen.push((await once(client, 'message')).map((value) => (value.port ? value : String(value))));
        const calls = [
          () => client.setTTL('1'),
          () => client.send(1, 1),
          () => client.send([1], 1),
          () => client.send('', 1, 1),
        ];
        calls.push(() => here.createSocket({ type: 'udp4', recvBufferSize: '1' }));
        for (const call of calls) seen.push(await (async () => call())().catch(({ code, message }) => [code, message]));
        await Promise.all([client, server].map((socket) => closed(socket.close('not a callback'))));
        return seen;
      },
    };
  },
  {
    writeThenDestroy: ['no', 'no', 'no'],
    finBeforeLaterTraffic: 0,
    finBeforeDataOfTheSameMoment: true,
    errorThenClose: [true],
    bytesWrittenEarly: [5, 5],
  },
);

compareWithNode(
  'the process exits or stays',
  ({ here, there, host, pem, tls, http2, once, closed, pair, serveOnce, wouldExit }) => {
    const after = (serverOptions, act) => async () => {
      const ends = await pair(serverOptions);
      for (const end of ends) end.on('error', () => {});
      act(...ends);
      const result = await wouldExit();
      await Promise.all(ends.map((end) => end.destroyed || closed(end.destroy())));
      return result;
    };
    return {
      reading: after({}, (client) => client.unref()),
      unreferenced: after({}, (...ends) => ends.map((end) => end.unref())),
      finishedUnread: after({}, (client, accepted) => [client.end('hello').resume(), accepted.end('busy')]),
      halfOpen: after({ allowHalfOpen: true }, (client) => client.end().unref()),
      pausedOnConnect: after({ pauseOnConnect: true }, (client) => client.unref()),
      bufferFull: after({ highWaterMark: 10 }, (client) => client.unref().write(Buffer.alloc(100))),
      blockedWrite: after({ pauseOnConnect: true }, (client) => client.unref().write(Buffer.alloc(30e6))),
      async unreferencedTls() {
        const server = there.adopt(tls.createServer({ key: pem, cert: pem }, (socket) => socket.unref().resume()));
        const client = here.connectTls({ host, port: await serveOnce(server), ca: pem }, () => client.unref());
        await once(server, 'secureConnection');
        const result = await wouldExit();
        await closed(client.ref().end().resume());
        return result;
      },
      async unreferencedHttp2() {
        const server = there.adopt(http2.createServer().on('session', (session) => session.unref())).unref();
        await once(server.listen(80), 'listening');
        const session = http2.connect(`http://${host}`, { createConnection: () => here.connect(80, host) });
        await once(session, 'remoteSettings');
        session.unref();
        return wouldExit();
      },
    };
  },
  {
    reading: false,
    blockedWrite: false,
    finishedUnread: true,
    halfOpen: true,
    bufferFull: true,
    unreferencedHttp2: true,
  },
);
