import { describe, expect, test } from 'vitest';
import { bytes, established, listening, Peer, watch } from './script.js';

async function inTimeWait(options) {
  const setUp = await established(options);
  setUp.socket.end();
  expect(await setUp.peer.output()).toEqual(['FA 1 ack 1']);
  expect(await setUp.peer.send({ flags: 'FA', ack: 2 })).toEqual(['A 2 ack 2']);
  return setUp;
}

describe('closing in order', () => {
  test("answers the peer's FIN with its own", async () => {
    const { host, peer, seen } = await established();
    expect(await peer.send({ flags: 'FA', data: 'bye' })).toEqual(['A 1 ack 5', 'FA 1 ack 5']);
    await peer.send({ seq: 5, ack: 2 });
    expect(seen).toEqual({ text: 'bye', events: ['end', 'close'] });
    expect(host.tcp.counters().connections).toBe(0);
  });

  test('goes on sending after a half-close, and resends a lost FIN', async () => {
    const { peer, socket } = await established({ server: { allowHalfOpen: true } });
    await peer.send({ flags: 'FA' });
    expect(socket.readyState).toBe('writeOnly');
    socket.end('late');
    expect((await peer.output()).at(-1)).toMatch(/^F/);
    await peer.send({ seq: 2, ack: 5 });
    expect(await peer.wait(400)).toEqual(['FA 5 ack 2']);
  });

  test('waits for the data in front of a FIN', async () => {
    const { peer, seen } = await established();
    await peer.send({ flags: 'FA', seq: 3, data: 'cd' });
    expect(seen.events).toEqual([]);
    expect((await peer.send({ data: 'ab' }))[0]).toBe('A 1 ack 6');
    expect(seen).toEqual({ text: 'abcd', events: ['end', 'close'] });
  });

  test('meets a simultaneous close', async () => {
    const { host, peer, socket } = await established();
    socket.end();
    await peer.output();
    expect(await peer.send({ flags: 'FA' })).toEqual(['A 2 ack 2']);
    expect(host.tcp.counters().timeWait).toBe(0);
    await peer.send({ seq: 2, ack: 2 });
    expect(host.tcp.counters().timeWait).toBe(1);
  });
});

describe('TIME-WAIT', () => {
  test('answers a repeated FIN, and ends 60 s after it', async () => {
    const { host, peer } = await inTimeWait();
    await peer.wait(30_000);
    expect(await peer.send({ flags: 'FA', ack: 2 })).toEqual(['A 2 ack 2']);
    await peer.wait(59_999);
    expect(host.tcp.counters().timeWait).toBe(1);
    expect(await peer.wait(1)).toEqual([]);
    expect(host.tcp.counters().connections).toBe(0);
  });

  test('ends each of many connections at its own time, and still knows their timestamps', async () => {
    const { host, sockets } = listening();
    const peers = Array.from({ length: 100 }, (_, i) => new Peer(host, { port: 5000 + i }));
    for (const [i, peer] of peers.entries()) {
      await peer.send({ flags: 'S', seq: 0, ts: [500, 0] });
      await peer.send({ ts: [501, peer.last.ts[0]] });
      sockets[i].destroy();
      await peer.output();
      await peer.send({ flags: 'FA', ack: 2, ts: [502, peer.last.ts[0]] });
      await peer.wait(100);
    }
    const stamp = peers[70].last.ts[0];
    expect(await peers[70].send({ flags: 'S', seq: 900, ts: [501, 0] })).toEqual(['A 2 ack 2']);
    expect([...peers[70].last.ts]).toEqual([stamp + 3000, 502]);
    expect(await peers[80].send({ flags: 'R', seq: 2 })).toEqual([]);
    await peers[0].wait(54_950);
    expect(host.tcp.counters()).toMatchObject({ timeWait: 49, connections: 49 });
    await peers[0].wait(5000);
    expect(host.tcp.counters().connections).toBe(0);
  });

  test('gives way to a later SYN, but not to an earlier one', async () => {
    const { peer } = await inTimeWait();
    expect(await peer.send({ flags: 'S', seq: 0 })).toEqual(['A 2 ack 2']);
    expect(await peer.send({ flags: 'S', seq: 900 })).toEqual(['SA 0 ack 901']);
  });

  test('gives way to a connect from its port, which starts beyond all that it sent', async () => {
    const { host, server, peer } = await inTimeWait();
    const former = peer.theirs;
    const connect = () => watch(host.tcp.connect({ host: '10.0.0.2', port: peer.port, localPort: 80 }));
    server.close();
    const [first, second] = [connect(), connect()];
    expect(await peer.output()).toEqual(['S 0']);
    expect([first.events, second.events, (peer.theirs - former) | 0]).toEqual([[], ['EADDRINUSE', 'close'], 65_539]);
  });

  test('is bounded', async () => {
    const { host, sockets } = await inTimeWait({ limits: { timeWait: 1 } });
    const second = new Peer(host, { port: 4001 });
    await second.send({ flags: 'S', seq: 0 });
    await second.send({});
    sockets[1].end();
    await second.output();
    await second.send({ flags: 'FA', ack: 2 });
    expect(host.tcp.counters()).toMatchObject({ connections: 1, timeWait: 1 });
  });
});

describe('a destroyed socket', () => {
  test('sends what was written before a reset, without waiting for the pacer', async () => {
    const { peer, socket } = await established({ syn: { scale: 7 } });
    socket.write(bytes(150_000));
    for (const ack of [10_001, 30_001, 70_001, 150_001]) await peer.wait(100).then(() => peer.send({ ack }));
    socket.write(bytes(15_000));
    socket.resetAndDestroy();
    expect((await peer.output()).slice(14)).toEqual(['PA 164001:165001 ack 1', 'RA 165001 ack 1']);
  });

  test('still delivers what was written', async () => {
    const { peer, socket } = await established();
    socket.write('last words');
    socket.destroy();
    expect(await peer.output()).toEqual(['FPA 1:11 ack 1']);
  });

  test('resets if data is unread, or comes later', async () => {
    const unread = await established({ read: false, server: { highWaterMark: 1 } });
    await unread.peer.send({ data: 'a' });
    await unread.peer.send({ seq: 2, data: 'b' });
    unread.socket.destroy();
    expect(await unread.peer.output()).toEqual(['RA 1 ack 3']);
    const { peer, socket } = await established();
    socket.destroy();
    await peer.output();
    expect(await peer.send({ ack: 2, data: 'a' })).toEqual(['RA 2 ack 1']);
  });

  test('is reset at once if there are too many like it', async () => {
    const { peer, socket } = await established({ limits: { orphans: 0 } });
    socket.destroy();
    expect(await peer.output()).toEqual(['RA 1 ack 1']);
  });

  test('does not wait for ever for the FIN of its peer', async () => {
    const { host, peer, socket } = await established();
    socket.destroy();
    await peer.output();
    await peer.send({ ack: 2 });
    expect(await peer.wait(60_000)).toEqual(['RA 2 ack 1']);
    expect(host.tcp.counters().connections).toBe(0);
  });
});

test.each([
  ['destroy', 100_000, 60],
  ['end', 100_000, 300],
  ['end', 5_000_000, 300],
])('after %s() with %i unsent bytes and a peer that never reads, it is gone in %i s', async (close, size, seconds) => {
  const { host, peer, socket } = await established();
  peer.win = 0;
  await peer.send({});
  socket.write(bytes(size));
  socket[close]();
  for (let second = 1; second < seconds; second++) if ((await peer.wait(1000)).length > 0) await peer.send({});
  expect(host.tcp.counters().connections).toBe(1);
  expect(await peer.wait(1000)).toContain('RA 1 ack 1');
  expect(host.tcp.counters()).toMatchObject({ connections: 0, bufferedBytes: 0 });
});

describe('blind attacks (RFC 5961)', () => {
  test('only a reset at the exact sequence number counts', async () => {
    const { peer, seen } = await established();
    expect(await peer.send({ flags: 'R', seq: 1_000_000 })).toEqual([]);
    expect(await peer.send({ flags: 'R', seq: 2 })).toEqual(['A 1 ack 1']);
    expect(seen.events).toEqual([]);
    expect(await peer.send({ flags: 'R' })).toEqual([]);
    expect(seen.events).toEqual(['ECONNRESET', 'close']);
  });

  test('a SYN is challenged, and challenges are rate-limited', async () => {
    const { peer, seen } = await established();
    expect(await peer.send({ flags: 'S', seq: 5 }, { flags: 'S', seq: 6 })).toEqual(['A 1 ack 1']);
    await peer.wait(100);
    expect(await peer.send({ flags: 'S', seq: 7 })).toEqual(['A 1 ack 1']);
    expect(seen.events).toEqual([]);
  });

  test.each([2, -70_000])('data with the impossible ACK %i is dropped', async (ack) => {
    const { host, peer, seen } = await established();
    expect(await peer.send({ ack, data: 'evil' })).toEqual(['A 1 ack 1']);
    expect([seen.text, host.drops]).toEqual(['', { tcpBadAck: 1 }]);
  });
});

test('a reset after the FIN costs the reader nothing, and fails the next write', async () => {
  const { peer, socket, seen } = await established({ server: { allowHalfOpen: true } });
  await peer.send({ flags: 'FA', data: 'all' }, { flags: 'R', seq: 5 });
  expect(seen).toEqual({ text: 'all', events: ['end'] });
  socket.write('x');
  await peer.output();
  expect(seen.events).toEqual(['end', 'EPIPE', 'close']);
});

test('keep-alive probes a silent peer, and gives up after ten probes', async () => {
  const { peer, socket, seen } = await established();
  socket.setKeepAlive(true, 5000);
  expect(await peer.wait(4999)).toEqual([]);
  expect(await peer.wait(1)).toEqual(['A 0 ack 1']);
  await peer.send({});
  expect(await peer.wait(4999)).toEqual([]);
  expect(await peer.wait(10_001)).toEqual([...Array(10).fill('A 0 ack 1'), 'RA 1 ack 1']);
  expect(seen.events).toEqual(['ETIMEDOUT', 'close']);
});

test('a first reply takes along the FIN that follows it within the same turn', async () => {
  const { peer, socket } = await established();
  socket.on('data', () => socket.write('reply', () => socket.end()));
  expect(await peer.send({ data: 'ask' })).toEqual(['FPA 1:6 ack 4']);
});
