/** How a TCP flow begins and ends. Most cases run for an outbound flow of each family and for a published port. */
import { describe, expect, test } from 'vitest';
import { mbuf_freem } from '../../src/index.js';
import { pattern, SERVER, startLab, watch } from './lab.js';

const PUBLISH = [{ hostPort: 2222, guestPort: 22 }];

/** Resolves to the guest's end of a connection through the published port, and to the client's. */
async function connectInwards(lab, prepare = () => {}) {
  let near = null;
  const server = lab.guest.createServer({ allowHalfOpen: true }, (socket) => {
    near = watch(socket);
  });
  server.listen(22, '0.0.0.0');
  const far = lab.host.dial(2222);
  prepare(far);
  await lab.until(() => near !== null);
  server.close();
  return [near, far];
}

describe.each([
  ['outwards over IPv4', (lab) => lab.connect(80, SERVER[4])],
  ['outwards over IPv6', (lab) => lab.connect(80, SERVER[6])],
  ['through a published port', connectInwards],
])('%s', (_, connect) => {
  const start = async (options) => {
    const lab = await startLab({ publish: PUBLISH, ...options });
    const [near, far] = await connect(lab);
    return { lab, near, far };
  };

  test('each side may go on sending after the other has ended, and the flow ends with the second FIN', async () => {
    const { lab, near, far } = await start();
    near.socket.end('question');
    await lab.until(() => far.ending === 'fin');
    far.send(pattern(3e6)).end();
    await lab.until(() => lab.ended.length === 1);
    expect({ asked: `${far.got}`, ending: near.ending }).toEqual({ asked: 'question', ending: 'end' });
    expect(near.got.equals(pattern(3e6))).toBe(true);
    expect(lab.ended[0][1]).toEqual({ verdict: 'allowed', sent: 8, received: 3e6, reason: null });
    expect(far.wasReset).toBe(false);
  });

  test.each(['ECONNRESET', 'ETIMEDOUT', 'EHOSTUNREACH'])(
    "the host's %s reaches a guest that reads a minute later as a reset, after the data",
    async (code) => {
      const { lab, near, far } = await start();
      near.socket.pause();
      far.send(pattern(1e6)).fail(code);
      await lab.wait(60_000);
      near.socket.resume();
      await lab.until(() => near.ending !== null);
      expect(near.got.equals(pattern(1e6))).toBe(true);
      expect({ ending: near.ending, reasons: lab.reasons() }).toEqual({ ending: 'ECONNRESET', reasons: [code] });
    },
  );

  test("the guest's reset reaches a host that reads a minute later, after the data", async () => {
    const { lab, near, far } = await start();
    far.pause();
    near.socket.write(pattern(150_000));
    await lab.until(() => near.socket.bytesAcknowledged === 150_000);
    near.socket.resetAndDestroy();
    await lab.wait(60_000);
    expect(far.ending).toBe(null);
    far.resume();
    await lab.until(() => far.ending !== null);
    expect(far.got.equals(pattern(150_000))).toBe(true);
    expect({ ending: far.ending, reasons: lab.reasons() }).toEqual({ ending: 'reset', reasons: ['ECONNRESET'] });
  });

  test('a flow whose two FINs are in lasts until a slow guest has acknowledged everything', async () => {
    const { lab, near, far } = await start();
    near.socket.pause().end('get');
    far.send(pattern(300_000)).end();
    await lab.wait(600_000);
    expect(lab.gateway.flows()).toHaveLength(1);
    near.socket.resume();
    await lab.until(() => lab.ended.length === 1);
    expect({ bytes: near.got.length, ending: near.ending }).toEqual({ bytes: 300_000, ending: 'end' });
    expect(lab.reasons()).toEqual([null]);
  });

  test('it also lasts until a slow host has, and reports the loss if that host times out', async () => {
    const { lab, near, far } = await start();
    far.pause().end();
    near.socket.end(pattern(50_000));
    await lab.wait(600_000);
    expect(lab.gateway.flows()).toHaveLength(1);
    far.take(20_000).fail('ETIMEDOUT');
    await lab.until(() => lab.ended.length === 1);
    expect(lab.gateway.counters().undelivered).toEqual({ flows: 1, bytes: 30_000 });
    expect(lab.warnings).toEqual([expect.stringMatching(/before all that its guest wrote was delivered/)]);
  });

  test('a side that resets after its FIN ends a flow on which nothing is sent', async () => {
    const { lab, near, far } = await start();
    far.end();
    await lab.until(() => near.ending === 'end');
    far.fail('ECONNRESET');
    const [second, secondFar] = await connect(lab);
    second.socket.end();
    await lab.until(() => secondFar.ending === 'fin');
    second.socket.resetAndDestroy();
    await lab.until(() => lab.ended.length === 2);
    expect({ reasons: lab.reasons(), wasReset: secondFar.wasReset }).toEqual({
      reasons: ['EPIPE', 'EPIPE'],
      wasReset: true,
    });
  });

  test('a download, an upload and an idle flow survive five minutes without a link', async () => {
    const { lab, near, far } = await start();
    const [idle, idleFar] = await connect(lab);
    lab.setLink(false);
    far.send(pattern(1e6)).end();
    near.socket.end(pattern(1e5));
    await lab.wait(300_000);
    lab.setLink(true);
    await lab.until(() => near.ending !== null, 100);
    idleFar.send('still here');
    await lab.until(() => far.ending !== null && idle.got.length > 0, 70_000);
    expect({ down: near.got.length, up: far.got.length, idle: `${idle.got}`, reasons: lab.reasons() }).toEqual({
      down: 1e6,
      up: 1e5,
      idle: 'still here',
      reasons: [null],
    });
  });

  test.each([
    ['its host reset it', (far) => far.fail('ECONNRESET'), 'ECONNRESET'],
    ['it timed out with data', (far) => far.send('lost'), /ETIMEDOUT|EHOSTUNREACH/],
    ['keep-alive gave up', () => {}, /ETIMEDOUT|EHOSTUNREACH/],
  ])('a guest that was away for an hour is told that its flow has ended because %s', async (_, act, reason) => {
    const { lab, near, far } = await start();
    lab.setLink(false);
    act(far);
    await lab.wait(3_600_000);
    expect({ reasons: lab.reasons(), isOpen: far.isOpen }).toEqual({
      reasons: [expect.stringMatching(reason)],
      isOpen: false,
    });
    lab.setLink(true);
    await lab.until(() => near.ending !== null, 2000);
    expect(near.ending).toBe('ECONNRESET');
    await lab.until(() => lab.gateway.counters().stack.tcp.connections === 0, 5000);
  });

  test('closing the gateway resets both sides', async () => {
    const { lab, near, far } = await start();
    await lab.gateway.close();
    await lab.settle();
    expect({ guest: near.ending, host: far.ending, reasons: lab.reasons() }).toEqual({
      guest: 'ECONNRESET',
      host: 'reset',
      reasons: ['closed'],
    });
  });
});

test('a reset that the wire loses is sent again', async () => {
  const lab = await startLab();
  const [near, far] = await lab.connect();
  // The link stays up, so nothing tells the gateway of the loss.
  const netif = lab.cards[1].interface;
  netif.inputPacket = (packet) => mbuf_freem(packet);
  far.fail('ECONNRESET');
  await lab.wait(20_000);
  expect({ ending: near.ending, reasons: lab.reasons() }).toEqual({ ending: null, reasons: ['ECONNRESET'] });
  delete netif.inputPacket;
  await lab.until(() => near.ending === 'ECONNRESET', 30_000);
});

test('a client of a published port that sends and resets at once is heard by the guest', async () => {
  const lab = await startLab({ publish: PUBLISH });
  const [near] = await connectInwards(lab, (far) => far.send('a line').fail('ECONNRESET'));
  await lab.until(() => near.ending !== null);
  expect({ text: `${near.got}`, ending: near.ending }).toEqual({ text: 'a line', ending: 'ECONNRESET' });
});

test('a client of a published port is reset if the guest refuses it, or the link is down', async () => {
  const lab = await startLab({ publish: PUBLISH });
  const refused = lab.host.dial(2222);
  await lab.until(() => refused.ending !== null);
  lab.setLink(false);
  expect([refused.ending, lab.host.dial(2222).ending]).toEqual(['reset', 'reset']);
  expect(lab.reasons()).toEqual(['ECONNREFUSED', 'ENETDOWN']);
});

test.each([
  ['ECONNREFUSED', 4, 'ECONNREFUSED'],
  ['ENETUNREACH', 4, 'ENETUNREACH'],
  ['ETIMEDOUT', 4, 'EHOSTUNREACH'],
  ['EACCES', 6, 'EACCES'],
])('a connect that fails with %s over IPv%i fails in the guest with %s', async (code, family, seen) => {
  const lab = await startLab();
  lab.host.onConnect = (stream) => stream.fail(code);
  expect(await lab.attempt(80, SERVER[family])).toBe(seen);
  expect({ reasons: lab.reasons(), left: lab.gateway.counters().stack.tcp.connections }).toEqual({
    reasons: [code],
    left: 0,
  });
});

test('a server that sends and resets before the guest has connected is heard', async () => {
  const lab = await startLab();
  lab.host.onConnect = (stream) => stream.accept().send('421 busy').fail('ECONNRESET');
  const near = lab.dial();
  await lab.until(() => near.ending !== null);
  expect({ text: `${near.got}`, ending: near.ending }).toEqual({ text: '421 busy', ending: 'ECONNRESET' });
});

test('a side that takes none of the last data is reset after five minutes', async () => {
  const lab = await startLab();
  const [near, far] = await lab.connect();
  far.pause();
  near.socket.write(pattern(100_000));
  await lab.until(() => near.socket.bytesAcknowledged === 100_000);
  near.socket.resetAndDestroy();
  await lab.wait(295_000);
  expect(far.ending).toBe(null);
  await lab.until(() => far.ending === 'reset', 10_000);
  expect(lab.gateway.counters().undelivered).toEqual({ flows: 1, bytes: 100_000 });
});

test('a guest that only writes to a failed host is reset without waiting for it to read', async () => {
  const lab = await startLab();
  const [near, far] = await lab.connect();
  near.socket.pause();
  far.send(pattern(1e6)).fail('ECONNRESET');
  near.socket.write(Buffer.alloc(20 << 20));
  await lab.until(() => near.ending !== null, 5000);
  expect(near.ending).toBe('ECONNRESET');
});

test('a served answer outlasts its socket, for as long as a slow guest needs', async () => {
  const serve = (socket) => socket.resume().on('end', () => socket.end(pattern(300_000)));
  const lab = await startLab({ policy: () => ({ serve }) });
  const [near] = await lab.connect();
  near.socket.pause().end('get');
  await lab.wait(600_000);
  expect(lab.gateway.counters()).toMatchObject({ flows: { open: 1 }, stack: { tcp: { orphans: 0 } } });
  near.socket.resume();
  await lab.until(() => lab.ended.length === 1);
  expect({ bytes: near.got.length, ending: near.ending }).toEqual({ bytes: 300_000, ending: 'end' });
  expect(lab.ended[0][1]).toEqual({ verdict: 'served', sent: 3, received: 300_000, reason: null });
});

test('a guest that writes to a served socket which has closed is reset', async () => {
  const lab = await startLab({
    policy: () => ({ serve: (socket) => socket.end(pattern(300_000), () => socket.destroy()) }),
  });
  const near = lab.dial();
  near.socket.pause();
  await lab.until(() => near.socket.readableLength > 0);
  near.socket.write('more');
  await lab.until(() => lab.ended.length === 1);
  near.socket.resume();
  await lab.until(() => near.ending !== null);
  expect({ ending: near.ending, reasons: lab.reasons() }).toEqual({ ending: 'ECONNRESET', reasons: ['ECONNRESET'] });
});
