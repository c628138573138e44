import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { mbufPool } from '../../../src/mbuf/pool.js';
import { bytes, established, settle } from './script.js';

/** Sends until the window is shut, and returns the next sequence number. */
async function fillWindow(peer) {
  let seq = 1;
  for (let room = 65535; room > 0; room = peer.last.win) {
    await peer.send({ seq, data: bytes(Math.min(room, 60_000)) });
    await peer.wait(40);
    seq = peer.last.ack - peer.first;
  }
  return seq;
}

/** Sends single bytes until one is not acknowledged at once, and returns how many were. */
async function quickAcks(peer, first) {
  let seq = first;
  while ((await peer.send({ seq, data: 'x' })).length > 0) seq++;
  return seq - first;
}

describe('acknowledging', () => {
  test('after the first 16 segments, waits 40 ms for one, and not at all for two', async () => {
    const { peer } = await established();
    expect(await quickAcks(peer, 1)).toBe(16);
    expect(await peer.send({ seq: 18, data: 'b' })).toEqual(['A 1 ack 19']);
    expect(await peer.send({ seq: 19, data: 'c' })).toEqual([]);
    expect(await peer.wait(39)).toEqual([]);
    expect(await peer.wait(1)).toEqual(['A 1 ack 20']);
  });

  test('is quick again after a delay that no reply ended, and after a pause', async () => {
    const { peer } = await established();
    await quickAcks(peer, 1);
    await peer.wait(40);
    expect(await quickAcks(peer, 18)).toBe(16);
    await peer.send({ seq: 35, data: 'x' });
    await peer.wait(1000);
    expect(await quickAcks(peer, 36)).toBe(16);
  });

  test('a reader that is behind gets its backlog in large chunks', async () => {
    const { peer, socket } = await established({ read: false, server: { highWaterMark: 1 } });
    for (let i = 0; i < 60; i++) await peer.send({ seq: 1 + 1000 * i, data: bytes(1000) });
    const chunks = [];
    socket.on('data', (chunk) => chunks.push(chunk.length));
    await peer.output();
    expect(chunks).toEqual([1000, 59_000]);
  });

  test('on a long path, a batch gets an ACK for each of its first 16 segments, and then for every second', async () => {
    const { peer } = await established();
    const batch = Array.from({ length: 22 }, (_, i) => ({ seq: 1 + 1000 * i, data: 'x'.repeat(1000) }));
    const acks = (await peer.send(...batch)).map((line) => (line.split(' ').at(-1) - 1) / 1000);
    expect(acks).toEqual([...Array(16).keys()].map((i) => i + 1).concat(18, 20, 22));
  });

  test('a slow handshake does not make a short path pass for a long one', async () => {
    const { peer } = await established({ syn: { ts: [100, 0] } });
    const acks = [];
    for (const start of [1, 4001]) {
      const ts = [200, peer.last.ts[0]];
      const batch = [0, 1, 2, 3].map((i) => ({ seq: start + 1000 * i, data: bytes(1000), ts }));
      acks.push((await peer.send(...batch)).length);
    }
    expect(acks).toEqual([4, 1]);
  });

  test('on a short path, a batch costs one ACK, one chunk and one copy', async () => {
    const { peer, socket } = await established({ roundTrip: 1 });
    const chunks = [];
    socket.on('data', (chunk) => chunks.push(chunk.length));
    const batch = Array.from({ length: 20 }, (_, i) => ({ seq: 1 + 1000 * i, data: bytes(1000) }));
    const before = mbufPool.stats().bytesCopied;
    expect(await peer.send(...batch)).toEqual(['A 1 ack 20001']);
    expect(chunks).toEqual([20_000]);
    const copiedByTheTest = 20 * 1020 + 20;
    expect(mbufPool.stats().bytesCopied - before - copiedByTheTest).toBe(20_000);
  });

  test('a reply carries the ACK', async () => {
    const { peer, socket } = await established();
    await settle(socket.pipe(socket));
    expect(await peer.send({ data: 'ping' })).toEqual(['PA 1:5 ack 5']);
  });
});

describe('out of order', () => {
  test('reports the latest block first, and duplicates once', async () => {
    const { peer, seen } = await established();
    expect(await peer.send({ seq: 3, data: 'c' })).toEqual(['A 1 ack 1 sack 3:4']);
    expect(await peer.send({ seq: 6, data: 'f' })).toEqual(['A 1 ack 1 sack 6:7 sack 3:4']);
    expect(await peer.send({ seq: 3, data: 'c' })).toEqual(['A 1 ack 1 sack 3:4 sack 3:4 sack 6:7']);
    expect(await peer.send({ data: 'ab' })).toEqual(['A 1 ack 4 sack 6:7']);
    expect(await peer.send({ seq: 4, data: 'de' })).toEqual(['A 1 ack 7']);
    expect(await peer.send({ data: 'ab' })).toEqual(['A 1 ack 7 sack 1:3']);
    expect(seen.text).toBe('abcdef');
  });

  test('gives a peer without SACK a duplicate ACK for each segment', async () => {
    const { peer } = await established({ syn: { sackOk: false } });
    expect(await peer.send(...[2, 3, 4].map((seq) => ({ seq, data: 'x' })))).toEqual(Array(3).fill('A 1 ack 1'));
  });

  test.each([
    ['ranges', {}, 1024],
    ['memory', { reassemblyBytes: 2570 }, 10],
  ])('bounds its %s, and holds no mbuf', async (_, limits, kept) => {
    const { host, peer } = await established({ limits });
    await peer.send(...Array.from({ length: 2000 }, (_, i) => ({ seq: 2 + 2 * i, data: 'x' })));
    expect(host.drops.tcpReassemblyFull).toBeGreaterThanOrEqual(2000 - kept);
    expect(host.tcp.counters().bufferedBytes).toBeLessThan(270_000);
    expect(mbufPool.stats().inUse.mbufs).toBe(0);
  });

  test('any overlapping pieces in any order give the same bytes, also across 2^32 and 2^31', async () => {
    const text = Array.from({ length: 6000 }, (_, i) => `${i},`)
      .join('')
      .slice(0, 24_000);
    const pieces = fc.array(fc.tuple(fc.nat(23_999), fc.integer({ min: 1, max: 6000 })), {
      maxLength: 40,
      size: 'max',
    });
    const firsts = fc.constantFrom(2 ** 32 - 9000, 2 ** 31 - 9000, 2 ** 32 - 1);
    const property = fc.asyncProperty(pieces, firsts, async (list, first) => {
      const { peer, seen } = await established({ first });
      for (const [start, length] of list) await peer.send({ seq: 1 + start, data: text.slice(start, start + length) });
      expect(text.startsWith(seen.text)).toBe(true);
      while (seen.text.length < text.length) {
        await peer.send({ seq: 1 + seen.text.length, data: text.slice(seen.text.length, seen.text.length + 700) });
      }
      expect(seen.text).toBe(text);
    });
    await fc.assert(property, { seed: 1, numRuns: 60 });
  });
});

describe('the window', () => {
  test('shuts for a paused reader, and reopens; a probe makes up for a lost update', async () => {
    const { host, peer, socket } = await established({ read: false });
    const seq = await fillWindow(peer);
    expect(host.tcp.counters().bufferedBytes).toBeLessThan(140_000);
    expect(await peer.send({ seq, data: 'x' })).toEqual([`A 1 ack ${seq}`]);
    socket.resume();
    expect(await peer.output()).toEqual([`A 1 ack ${seq}`]);
    expect(await peer.send({ seq: seq - 1 })).toEqual([`A 1 ack ${seq}`]);
    expect([peer.last.win, socket.bytesRead]).toEqual([65535, seq - 1]);
  });

  test('cuts off what the peer sends beyond it, with its FIN', async () => {
    const { host, peer, seen } = await established({ roundTrip: 1 });
    const beyond = [
      { data: bytes(60_000) },
      { flags: 'FA', seq: 60_001, data: bytes(9000) },
      { seq: 900_000, data: 'x' },
    ];
    expect((await peer.send(...beyond)).at(-1)).toBe('A 1 ack 65536');
    expect([seen.text.length, seen.events, host.drops]).toEqual([65535, [], { tcpBeyondWindow: 1, tcpOutOfWindow: 1 }]);
  });

  test('grows to 4 MiB for a reader that keeps up', async () => {
    const { peer, socket } = await established({ syn: { scale: 7 }, read: false, roundTrip: 1 });
    socket.resume();
    for (let i = 0; i < 80; i++) await peer.send({ seq: 1 + 60_000 * i, data: bytes(60_000) });
    expect(peer.last.win << 7).toBe(4 << 20);
  });

  test('tiny segments for a paused reader cost little more than their bytes', async () => {
    const { host, peer } = await established({ read: false, server: { highWaterMark: 1 } });
    for (let seq = 1; seq < 4000; seq += 2)
      peer.host.input([peer.encode({ seq: seq + 1, data: 'y' }), peer.encode({ seq, data: 'x' })]);
    await settle();
    expect(host.tcp.counters().bufferedBytes).toBeLessThan(10_000);
  });

  test('all readers together have a bound', async () => {
    const { host, peer } = await established({
      read: false,
      limits: { receiveBytes: 1000 },
      server: { highWaterMark: 1 },
    });
    for (const seq of [1, 2001, 4001]) await peer.send({ seq, data: bytes(2000) });
    expect(host.drops).toEqual({ tcpReceiveMemoryFull: 1 });
  });
});

test('echoes the timestamp of the first unacknowledged segment, and drops an old one (PAWS)', async () => {
  const { host, peer, seen } = await established({ syn: { ts: [100, 0] } });
  await peer.send({ data: 'a', ts: [200, 0] }, { seq: 2, data: 'b', ts: [300, 0] });
  expect(peer.last.ts[1]).toBe(200);
  expect(await peer.send({ seq: 3, data: 'c', ts: [199, 0] })).toEqual(['A 1 ack 3']);
  expect([seen.text, host.drops]).toEqual(['ab', { tcpOldTimestamp: 1 }]);
});

test('counts each kind of malformed segment', async () => {
  const { host, peer } = await established();
  const good = peer.encode({});
  const badOptions = [
    [2, 0, 0, 0],
    [8, 10, 0, 0],
    [1, 1, 1, 5],
  ].map((list) => peer.encode({ options: Buffer.from(list) }));
  host.input([good.subarray(0, 19), Buffer.from(good).fill(0x40, 12, 13), Buffer.from(good).fill(0x60, 12, 13)]);
  host.input([...badOptions, peer.encode({ flags: '' })]);
  host.input([good], 'unverified');
  expect(await peer.output()).toEqual([]);
  expect(host.drops).toEqual({ tcpTruncated: 1, tcpBadHeader: 2, tcpBadOption: 3, tcpBadFlags: 1, tcpBadChecksum: 1 });
});

test('a listener that throws loses no data and no mbuf', async () => {
  const { peer, socket, seen } = await established();
  await settle();
  socket.once('data', () => {
    throw new Error('from the user');
  });
  expect(() => peer.send({ data: bytes(40_000) }, { seq: 40_001, data: bytes(25_000) })).toThrow('from the user');
  await peer.send({ seq: 65_001, data: 'x' });
  expect(seen.text).toHaveLength(65_001);
});
