/** The addon's side of a gateway's sockets, given what JavaScript should never give it. */
import { expect, test } from 'vitest';
import { createNamespace } from '../support/namespace.js';

const [EBADF, EFAULT] = [-9, -14];

test('it refuses wrong arguments, descriptors that are not its own, and ranges outside the pool', async () => {
  const result = await (await createNamespace()).program(({ require, descriptors }) => {
    const { addon, SocketTable } = require('../../../dist/internals.js');
    const { HostSockets } = addon();
    const thrown = (call) => {
      try {
        return call();
      } catch ({ code }) {
        return code;
      }
    };
    const pool = new Uint8Array(new SharedArrayBuffer(1000));
    const table = new SocketTable();
    const before = descriptors();
    const sockets = new HostSockets(pool, table.words);
    sockets.start(() => {});
    table.setEndpoint(0, { family: 4, w0: 0x7f000001, w1: 0, w2: 0, w3: 0 }, 0, 0);
    const fd = sockets.openDatagrams(0, 0, 4096);
    const onDescriptor = (each) => [
      ...['accept', 'shutdown', 'resetOnClose', 'takeError', 'unacknowledged', 'localPort', 'closeSocket'].map((name) =>
        sockets[name](each),
      ),
      ...['read', 'write', 'receiveDatagrams'].map((name) => sockets[name](1, each)),
      ...['writeBytes', 'receiveError'].map((name) => sockets[name](new Uint8Array(1), each)),
    ];
    const transfers = (count) => [
      ...['read', 'write', 'receiveDatagrams'].map((name) => sockets[name](count, fd)),
      sockets.sendDatagrams(count),
    ];
    const outcomes = {
      types: [
        () => new HostSockets(new Uint8Array(9), table.words),
        () => new HostSockets(pool, table.words.subarray(1)),
        ...['start', 'connect', 'listen', 'read', 'writeBytes', 'openDatagrams', 'sendDatagrams', 'closeSocket'].map(
          (name) => () => sockets[name]({}),
        ),
      ].map(thrown),
      strangers: [1, -1, -9, 2 ** 31 - 1].flatMap(onDescriptor),
      counts: [257, -1].flatMap(transfers),
      ranges: [501, -1].flatMap((word) => table.words.fill(word) && transfers(1)),
    };
    sockets.close();
    outcomes.closed = [
      ...onDescriptor(fd),
      sockets.poll(),
      sockets.connect(1),
      sockets.listen(1, 1),
      sockets.pathMtu(),
    ];
    const distinct = Object.entries(outcomes).map(([name, values]) => [name, [...new Set(values)]]);
    return { ...Object.fromEntries(distinct), leaked: descriptors() - before };
  });
  expect(result).toEqual({
    types: ['ERR_INVALID_ARG_TYPE'],
    strangers: [EBADF],
    counts: [EFAULT],
    ranges: [EFAULT],
    closed: [EBADF],
    leaked: 0,
  });
});

test("a worker that is terminated closes its gateway's sockets, and their peers get a reset", async () => {
  const result = await (await createNamespace()).program(async ({ require, once, until, descriptors }) => {
    const server = require('node:net').createServer().listen(80);
    await once(server, 'listening');
    const before = descriptors();
    const source = `const { createPair, createGateway, createStack } = require(${JSON.stringify(require.resolve('../../../dist/index.js'))});
      const cards = createPair();
      createGateway(cards[0].interface, { hostLoopback: true, publish: [{ hostPort: 0, guestPort: 1 }] })
        .then(() => createStack(cards[1].interface, { dhcp: true })).then((guest) => guest.connect(80, '10.0.2.2'));`;
    const worker = new (require('node:worker_threads').Worker)(source, { eval: true });
    const [socket] = await once(server, 'connection');
    const [[{ code }]] = await Promise.all([once(socket.resume(), 'error'), worker.terminate()]);
    await until(() => descriptors() <= before);
    server.close();
    return code;
  });
  expect(result).toBe('ECONNRESET');
});
