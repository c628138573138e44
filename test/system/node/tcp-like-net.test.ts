/** Runs the same small programs on Linux's loopback with `net` and on the stack's, and compares what they see. */
import { expect, test } from 'vitest';
import { createNamespace } from '../support/namespace.js';

async function compare({ tapkit, require, once, sleep }) {
  const closed = (emitter) => new Promise((resolve) => emitter.once('close', resolve));
  const thrown = (call) => {
    try {
      return call();
    } catch (error) {
      return `${error.name} ${error.code}`;
    }
  };
  const shape = ({ code, errno, syscall, address, port }) => ({ code, errno, syscall, address, port });
  const record = (socket) => {
    const events = [];
    for (const name of ['lookup', 'connect', 'ready', 'end', 'finish', 'timeout', 'error', 'close']) {
      socket.on(name, (value) => events.push(`${name} ${value?.code ?? value} ${socket.readyState}`));
    }
    return closed(socket).then(() => events);
  };
  const pair = async (api, options = {}, host = '127.0.0.1') => {
    const server = api.createServer(options).listen(0);
    const client = api.connect({ port: server.address().port, host, allowHalfOpen: options.allowHalfOpen });
    const [[accepted]] = await Promise.all([once(server, 'connection'), once(client, 'connect')]);
    server.close();
    return [client, accepted];
  };

  const scenarios = {
    async exchange(api) {
      const server = api.createServer((socket) => socket.pipe(socket)).listen(7000);
      const client = api.connect('7000', '127.0.0.1').setEncoding('utf8');
      const seen = [client.connecting, client.pending, client.readyState, client.remoteAddress];
      client.write('é');
      client.write('6869', 'hex');
      client.end(new Uint8Array([33]));
      let text = '';
      const events = await record(client.on('data', (chunk) => (text += chunk)));
      await closed(server.close());
      return [seen, events, text, client.bytesRead, client.bytesWritten, client.pending];
    },
    async addresses(api) {
      const seen = [];
      for (const host of ['127.0.0.1', '::1']) {
        const [client, accepted] = await pair(api, {}, host);
        for (const end of [client, accepted])
          seen.push(end.localAddress, end.localFamily, end.remoteAddress, end.remoteFamily);
        seen.push(client.localPort === accepted.remotePort, client.address().port === client.localPort);
        await closed(client.end().resume());
      }
      return seen;
    },
    refused: async (api) => shape((await once(api.connect(7001, '127.0.0.1'), 'error'))[0]),
    refusedEvents: (api) => record(api.connect(7001, '::1')),
    async named(api) {
      const server = api.createServer((socket) => socket.end()).listen(7002);
      const lookup = (_name, _options, done) => setImmediate(done, null, [{ address: '127.0.0.1', family: 4 }]);
      const events = await record(api.connect({ port: 7002, host: 'name', lookup }));
      await closed(api.connect(7002));
      server.close();
      return events;
    },
    async halfOpen(api) {
      const [client, accepted] = await pair(api, { allowHalfOpen: true });
      const logs = [client, accepted].map(record);
      client.end().resume();
      await once(accepted, 'end');
      accepted.end('late');
      return Promise.all(logs);
    },
    async reset(api) {
      const ends = await pair(api);
      const logs = ends.map(record);
      ends[0].resetAndDestroy();
      return Promise.all(logs);
    },
    async resetWhilePaused(api) {
      const [client, accepted] = await pair(api, { pauseOnConnect: true, highWaterMark: 1024 });
      const log = record(accepted);
      for (const size of [2000, 50_000]) {
        client.setNoDelay().write(Buffer.alloc(size));
        await sleep(20);
      }
      await closed(client.resetAndDestroy());
      await sleep(20);
      const early = accepted.destroyed;
      let length = 0;
      accepted.on('data', (chunk) => (length += chunk.length)).resume();
      await log;
      return [early, length];
    },
    async awaitedInTurn(api) {
      const server = api.createServer((socket) => {
        socket.on('data', (chunk) => (String(chunk) === 'last' ? socket.end(chunk) : socket.write(chunk)));
      });
      const client = api.connect(server.listen(0).address().port, '127.0.0.1');
      const seen = [];
      for (const word of ['one', 'two', 'last']) {
        await new Promise((resolve) => client.write(word, resolve));
        seen.push(String(await once(client, 'data')));
      }
      await once(client, 'end');
      await closed(server.close());
      return seen;
    },
    async awaitedConnections(api) {
      const server = api.createServer().listen(0);
      const clients = [1, 2, 3].map(() => api.connect(server.address().port, '127.0.0.1'));
      const connecting = async () => {
        for (const client of clients) await once(client, 'connect');
      };
      const accepting = async () => {
        for (const _ of clients) (await once(server, 'connection'))[0].end();
      };
      await Promise.all([connecting(), accepting()]);
      await closed(server.close());
      return clients.map((client) => client.connecting);
    },
    async awaitedReset(api) {
      const server = api.createServer((socket) => socket.once('data', () => socket.resetAndDestroy())).listen(0);
      const client = api.connect(server.address().port, '127.0.0.1');
      client.write('x');
      await once(client, 'connect');
      const [error] = await once(client, 'error');
      await closed(server.close());
      return error.code;
    },
    async awaitedDatagrams(api) {
      const [client, server] = [1, 2].map(() => api.createSocket('udp4'));
      const send = () => new Promise((resolve) => client.send('?', resolve));
      server.on('message', (_, { port }) => {
        for (const text of 'abc') server.send(text, port, '127.0.0.1');
      });
      await once(server.bind(7008), 'listening');
      await new Promise((resolve) => client.connect(7008, '127.0.0.1', resolve));
      await send();
      const seen = [];
      while (seen.length < 3) seen.push(String((await once(client, 'message'))[0]));
      await closed(server.close());
      await send();
      seen.push((await once(client, 'error'))[0].code);
      await closed(client.close());
      return seen;
    },
    async writeAfterFin(api) {
      const [client, accepted] = await pair(api);
      accepted.on('error', () => {});
      const write = new Promise((resolve) =>
        accepted.on('end', () => process.nextTick(() => accepted.end().write('x', resolve))),
      );
      client.end();
      return (await write).code;
    },
    async destroyedEarly(api) {
      const client = api.connect(7003, '127.0.0.1');
      const write = new Promise((resolve) => client.write('x', resolve));
      return [await record(client.destroy()), (await write).code];
    },
    async aborted(api) {
      const controller = new AbortController();
      const client = api.connect({ port: 7003, host: '127.0.0.1', signal: controller.signal });
      controller.abort();
      return record(client);
    },
    async timeout(api) {
      const [client, accepted] = await pair(api);
      const log = record(client.setTimeout(20, () => client.destroySoon()));
      await closed(accepted);
      return [client.timeout, (await log).filter((event) => !event.startsWith('end'))];
    },
    async backPressure(api) {
      const [client, accepted] = await pair(api, { pauseOnConnect: true });
      const seen = [client.write(Buffer.alloc(30e6)), client.bytesWritten];
      client.end();
      await sleep(50);
      seen.push(client.writableLength, accepted.bytesRead < 1e6);
      await closed(accepted.resume());
      return [...seen, accepted.bytesRead];
    },
    async onread(api) {
      const server = api.createServer((socket) => socket.end('abcdefghij')).listen(7004);
      const pieces = [];
      const callback = (length, buffer) => {
        pieces.push(buffer.toString('utf8', 0, length));
        setImmediate(() => client.resume());
        return false;
      };
      const client = api.connect({ port: 7004, host: '127.0.0.1', onread: { buffer: Buffer.alloc(4), callback } });
      await closed(client);
      server.close();
      return pieces;
    },
    async server(api) {
      const server = api.createServer();
      const seen = [server.address(), server.listening];
      await once(server.listen(7005), 'listening');
      seen.push(
        server.address(),
        server.listening,
        thrown(() => server.listen(7006)),
      );
      for (const host of ['127.0.0.1', '192.0.2.1'])
        seen.push(shape((await once(api.createServer().listen(7005, host), 'error'))[0]));
      server.maxConnections = 1;
      const first = api.connect(7005, '127.0.0.1');
      await once(server, 'connection');
      const [[dropped]] = await Promise.all([once(server, 'drop'), closed(api.connect(7005, '127.0.0.1'))]);
      seen.push(dropped.localPort, await new Promise((resolve) => server.getConnections((_, count) => resolve(count))));
      const done = new Promise((resolve) => server.close(resolve)).then(() => seen.push('closed'));
      await sleep(20);
      seen.push('ending');
      first.end();
      await done;
      return [...seen, (await new Promise((resolve) => server.close(resolve))).code];
    },
    async ipv6Only(api) {
      const servers = [{ host: '::', ipv6Only: true }, { host: '0.0.0.0' }].map((where) =>
        api.createServer().listen({ port: 7007, ...where }),
      );
      await Promise.all(servers.map((server) => once(server, 'listening')));
      return servers.map((server) => [server.address(), server.close().listening]);
    },
    wrongCalls: (api) => [
      thrown(() => api.connect({})),
      thrown(() => api.connect(70_000)),
      thrown(() => api.connect({ port: 1, localAddress: 'name' })),
      thrown(() => api.createServer().listen(-1)),
    ],
  };

  const [card] = tapkit.createPair();
  const net = { ...require('node:net'), createSocket: require('node:dgram').createSocket };
  const apis = { net, stack: await tapkit.createStack(card.interface) };
  const results = { net: {}, stack: {} };
  for (const [name, scenario] of Object.entries(scenarios)) {
    for (const side of ['net', 'stack']) results[side][name] = await scenario(apis[side]);
  }
  return results;
}

test('sockets and servers behave as those of net, and let the process exit once closed', async () => {
  const { net, stack } = await (await createNamespace()).program(compare);
  expect(stack).toEqual(net);
  expect(Object.keys(stack)).toHaveLength(21);
});

test('a listening server keeps the process alive, unless it is unreferenced', async () => {
  const ns = await createNamespace();
  const child = ns.startProgram(async ({ tapkit }) => {
    const server = (await tapkit.createStack(tapkit.createPair()[0].interface)).createServer().listen(80);
    setTimeout(() => console.log('still alive', server.unref().listening), 300).unref();
  });
  expect(await child.exited).toMatchObject({ status: 0, stdout: expect.stringContaining('still alive true') });
});
