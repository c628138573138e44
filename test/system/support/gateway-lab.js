/** What a test's program needs around a gateway. When it finishes, every descriptor and mbuf must have come back. */
import assert from 'node:assert/strict';
import dgram from 'node:dgram';
import net from 'node:net';

export function createLab({ tapkit, once, until, descriptors, sh }) {
  const closers = [];
  let before;
  const lab = {
    assert,
    /** `[flow, result]` for each flow that has ended. */
    ended: [],
    warnings: [],
    /** Starts a gateway, and as `guest` a stack that configures itself from it. */
    async start(options = {}) {
      const cards = tapkit.createPair();
      closers.push(...cards.map((card) => () => card.close()));
      const gateway = await lab.watch(tapkit.createGateway(cards[0].interface, { logger, ...options }));
      const guest = await tapkit.createStack(cards[1].interface, { dhcp: true, slaac: true, dadWait: 0 });
      return Object.assign(lab, { gateway, guest, cards });
    },
    async watch(pending) {
      // Node opens a few descriptors for good at its first socket and its first child.
      await sh('true');
      before ??= descriptors();
      const gateway = await pending;
      closers.push(() => gateway.close());
      return gateway.on('flowEnd', (...values) => lab.ended.push(values));
    },
    /** A TCP server on every address of the machine. Resolves to its port. */
    async listen(serve, options = {}) {
      const sockets = new Set();
      const server = net.createServer({ allowHalfOpen: true, ...options }, (socket) => {
        sockets.add(socket.on('error', () => {}));
        serve(socket);
      });
      closers.push(() => {
        for (const socket of sockets) socket.destroy();
        server.close();
      });
      await once(server.listen({ port: 0, backlog: 4096 }), 'listening');
      return server.address().port;
    },
    /** A UDP server that answers with what it got. */
    async echo(heard = () => {}) {
      const socket = lab.datagrams('udp6').on('message', (message, from) => {
        heard(message, from);
        socket.send(message, from.port, from.address);
      });
      await once(socket.bind(0), 'listening');
      return socket.address().port;
    },
    datagrams(type) {
      const socket = dgram.createSocket(type);
      closers.push(() => socket.close());
      return socket;
    },
    /** Resolves to `connected`, or to the code that the guest's `connect` fails with. */
    dial: (port, host) =>
      new Promise((resolve) => {
        const socket = lab.guest.connect(port, host, () => resolve(socket.end().resume() && 'connected'));
        socket.on('error', ({ code }) => resolve(code));
      }),
    /** A connected UDP socket of the guest's, whose `ask` resolves to the answer or to an error code. */
    async udp(port, host) {
      const socket = lab.guest.createSocket(host.includes(':') ? 'udp6' : 'udp4');
      await new Promise((resolve) => socket.connect(port, host, resolve));
      const ask = (text) => {
        socket.send(text);
        return once(socket, 'message').then(
          ([message]) => String(message),
          ({ code }) => code,
        );
      };
      return Object.assign(socket, { ask });
    },
    /** Reads until the socket ends. Resolves to the number of bytes, and `end` or the error's code. */
    readAll: (socket) =>
      new Promise((resolve) => {
        let bytes = 0;
        socket.on('data', (chunk) => {
          bytes += chunk.length;
        });
        socket.on('end', () => resolve([bytes, 'end'])).on('error', ({ code }) => resolve([bytes, code]));
        socket.resume();
      }),
    settled: () => until(() => lab.gateway.flows().length === 0),
    reasons: () => lab.ended.map(([, { reason }]) => reason),
    async finish() {
      for (const close of closers.reverse()) await close();
      await until(() => descriptors() <= before && tapkit.mbufPool.stats().inUse.mbufs === 0);
    },
  };
  const logger = { debug() {}, info() {}, error() {}, warn: (_, message) => lab.warnings.push(message) };
  return lab;
}
