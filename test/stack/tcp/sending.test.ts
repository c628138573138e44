import { describe, expect, test } from 'vitest';
import { Offload } from '../../../src/datalink/DataLink.js';
import { mbuf_allocpacket, mbuf_freem } from '../../../src/mbuf/mbuf.js';
import { bytes, established } from './script.js';

/** A connection with `count` segments of 1000 bytes in flight since 100 ms ago. */
async function inFlight(count, options) {
  const setUp = await established(options);
  setUp.socket.write(bytes(count * 1000));
  expect(await setUp.peer.wait(100)).toHaveLength(Math.min(count, 10));
  return setUp;
}

describe('segments', () => {
  test('start with a window of ten, which doubles, and from 90 is paced over the round trip', async () => {
    const { peer, socket } = await established({ syn: { scale: 7 } });
    socket.write(bytes(500_000));
    const flights = [(await peer.wait(100)).length];
    for (const ack of [10_001, 30_001, 70_001, 150_001]) {
      flights.push((await peer.send({ ack })).length, (await peer.wait(50)).length, (await peer.wait(50)).length);
    }
    expect(flights).toEqual([10, 20, 0, 0, 40, 0, 0, 80, 0, 0, 10, 100, 50]);
  });

  test('are as large as IP allows on a path with offloads', async () => {
    const { peer, socket } = await established({ offloads: Offload.Tcp4, syn: { scale: 7 }, roundTrip: 1 });
    socket.write(bytes(500_000));
    expect(await peer.output()).toEqual(['A 1:10001 ack 1']);
    for (const ack of [10_001, 30_001]) await peer.send({ ack });
    expect(await peer.send({ ack: 70_001 })).toEqual(['A 70001:135001 ack 1', 'A 135001:150001 ack 1']);
    expect(peer.last.segmentSize).toBe(1000);
  });

  test('that are short wait for an ACK, unless Nagle is off', async () => {
    const { peer, socket } = await established();
    const write = (text) => socket.write(text) && peer.output();
    expect(await write('a')).toEqual(['PA 1:2 ack 1']);
    expect([await write('b'), await write('c')]).toEqual([[], []]);
    expect(await peer.send({ ack: 2 })).toEqual(['PA 2:4 ack 1']);
    socket.setNoDelay();
    expect(await write('d')).toEqual(['PA 4:5 ack 1']);
  });

  test('leave room for SACK blocks', async () => {
    const { peer, socket } = await established();
    await peer.send({ seq: 5, data: 'x' });
    socket.write(bytes(1000));
    expect((await peer.output())[0]).toBe('A 1:989 ack 1 sack 5:6');
  });

  test('wait for a full link to drain', async () => {
    const { host, peer, socket } = await established();
    host.path.writable = false;
    socket.write('abc');
    expect(await peer.wait(5000)).toEqual([]);
    host.path.writable = true;
    host.transport.drain();
    expect(await peer.output()).toEqual(['PA 1:4 ack 1']);
  });

  test('wait for an empty pool to fill', async () => {
    const { peer, socket } = await established();
    const hoard = [];
    for (let m = mbuf_allocpacket(1); m !== null; m = mbuf_allocpacket(1)) hoard.push(m);
    socket.write('abc');
    expect(await peer.wait(10)).toEqual([]);
    hoard.forEach(mbuf_freem);
    expect(await peer.wait(2)).toEqual(['PA 1:4 ack 1']);
  });

  test('shrink to the path MTU, and are sent again at once', async () => {
    const { host, peer } = await inFlight(1);
    host.path.mtu = 640;
    expect(await peer.icmp('EMSGSIZE', 1)).toEqual(['A 1:601 ack 1', 'PA 601:1001 ack 1']);
  });

  test.each([100, 8000])('keep their %i bytes when the writer reuses its buffer after the callback', async (size) => {
    const { peer, socket } = await established();
    const buffer = Buffer.alloc(size, 'a');
    socket.write(buffer, () => buffer.fill('b'));
    await peer.output();
    expect(await peer.wait(500)).not.toEqual([]);
    expect([buffer[0], String(peer.last.data)]).toEqual([98, expect.stringMatching(/^a+$/)]);
  });
});

describe('loss', () => {
  test('SACK repairs each hole without a timeout, and the window falls to 0.7', async () => {
    const { host, peer, socket } = await inFlight(10);
    const sack = [
      [5001, 10_001],
      [2001, 4001],
    ];
    expect(await peer.send({ ack: 1001, sack })).toEqual(['A 1001:2001 ack 1', 'A 4001:5001 ack 1']);
    await peer.wait(100);
    await peer.send({ ack: 10_001 });
    socket.write(bytes(20_000));
    expect(await peer.output()).toHaveLength(7);
    expect(host.tcp.counters()).toMatchObject({ retransmits: 2, fastRecoveries: 1, timeouts: 0 });
  });

  test('a lost retransmission is noticed from what was sent after it', async () => {
    const { host, peer } = await inFlight(30);
    expect((await peer.send({ sack: [[1001, 10_001]] })).slice(0, 2)).toEqual([
      'A 1:1001 ack 1',
      'A 10001:11001 ack 1',
    ]);
    await peer.wait(100);
    expect((await peer.send({ sack: [[1001, 11_001]] }))[0]).toBe('A 1:1001 ack 1');
    expect(host.tcp.counters().timeouts).toBe(0);
  });

  /** Lets a round trip pass, and SACKs all that was sent but the first segment. Resolves to the segments sent. */
  async function loseHeadAgain({ peer }, state) {
    const sent = [...state.answers, ...(await peer.wait(100))];
    const ends = sent.map((line) => Number(/:(\d+)/.exec(line)[1]));
    state.end = Math.max(state.end, ...ends);
    state.answers = await peer.send({ sack: [[1001, state.end]] });
    return ends.length;
  }

  test('each lost retransmission reduces the window again', async () => {
    const setUp = await inFlight(60);
    const state = { end: 10_001, answers: [] };
    const flights = [];
    for (let round = 0; round < 5; round++) flights.push(await loseHeadAgain(setUp, state));
    expect(flights).toEqual([1, 7, 4, 3, 2]);
  });

  test('a segment that is lost again and again does not put the timeout off for ever', async () => {
    const setUp = await inFlight(60);
    const state = { end: 10_001, answers: [] };
    for (let round = 0; round < 8; round++) await loseHeadAgain(setUp, state);
    expect(setUp.host.tcp.counters().timeouts).toBe(1);
  });

  test('slight reordering is given a quarter of a round trip', async () => {
    const { peer } = await inFlight(4);
    expect(await peer.send({ sack: [[1001, 2001]] })).toEqual([]);
    expect(await peer.wait(24)).toEqual([]);
    expect(await peer.wait(1)).toEqual(['A 1:1001 ack 1']);
  });

  test('a needless retransmission is undone when the peer reports the duplicate', async () => {
    const { host, peer, socket } = await inFlight(10);
    await peer.send({ sack: [[1001, 10_001]] });
    await peer.send({ ack: 10_001 }, { ack: 10_001, sack: [[1, 1001]] });
    socket.write(bytes(20_000));
    expect(await peer.wait(99)).toHaveLength(10);
    expect(host.tcp.counters().spuriousRecoveries).toBe(1);
  });

  test('a duplicate that the network made undoes nothing', async () => {
    const { host, peer } = await inFlight(10);
    await peer.send({ sack: [[1001, 10_001]] });
    await peer.send({ ack: 10_001, sack: [[5001, 6001]] });
    expect(host.tcp.counters()).toMatchObject({ fastRecoveries: 1, spuriousRecoveries: 0 });
  });

  test('a lost tail is probed after two round trips', async () => {
    const { peer } = await inFlight(3);
    expect(await peer.wait(99)).toEqual([]);
    expect(await peer.wait(1)).toEqual(['PA 2001:3001 ack 1']);
    await peer.wait(100);
    expect(await peer.send({ sack: [[2001, 3001]] })).toEqual(['A 1:1001 ack 1']);
    expect(await peer.send({ ack: 1001, sack: [[2001, 3001]] })).toEqual(['A 1001:2001 ack 1']);
  });

  test('without SACK, three duplicate ACKs and then each partial ACK resend a segment', async () => {
    const { peer } = await inFlight(10, { syn: { sackOk: false } });
    expect(await peer.send({}, {})).toEqual([]);
    expect(await peer.send({})).toEqual(['A 1:1001 ack 1']);
    expect(await peer.send({ ack: 4001 })).toEqual(['A 4001:5001 ack 1']);
  });

  test('without SACK, after eight partial ACKs the rest is sent again in slow start', async () => {
    const { host, peer, socket } = await established({ syn: { sackOk: false }, roundTrip: 1 });
    socket.write(bytes(70_000));
    for (const ack of [1, 10_001, 30_001]) await peer.send({ ack, win: ack === 1 ? 65_534 : 65_535 });
    await peer.send(...Array(3).fill({ ack: 30_001 }));
    const resent = [];
    for (let ack = 31_001; ack <= 40_001; ack += 1000) resent.push((await peer.send({ ack })).length);
    resent.push((await peer.send({ ack: 42_001 })).length);
    expect([resent, host.tcp.counters().timeouts]).toEqual([[...Array(9).fill(1), 2, 4], 0]);
  });

  test('timeouts double, shrink the segment, and end the connection with the last ICMP error', async () => {
    const { peer, seen } = await inFlight(3, { syn: { sackOk: false } });
    await peer.icmp('EHOSTUNREACH', 1);
    for (const [timeout, size] of [
      [200, 1000],
      [600, 536],
      [1200, 536],
      [2400, 256],
    ]) {
      expect(await peer.wait(timeout - 1)).toEqual([]);
      expect(await peer.wait(1)).toEqual([`A 1:${size + 1} ack 1`]);
    }
    expect(await peer.wait(900_000)).toHaveLength(12);
    expect(seen.events).toEqual(['EHOSTUNREACH', 'close']);
  });

  test('data that the peer SACKed and then dropped is sent again', async () => {
    const { peer } = await inFlight(2);
    await peer.send({ sack: [[1001, 2001]] });
    await peer.send({ ack: 1001 });
    expect(await peer.wait(1000)).toContain('PA 1001:2001 ack 1');
  });
});

describe("the peer's window", () => {
  test('is probed while shut, for as long as the peer answers; so a lost update does no harm', async () => {
    const { peer, socket, seen } = await established();
    await peer.send({ win: 0 });
    socket.write('abc');
    expect(await peer.wait(299)).toEqual([]);
    for (let i = 0; i < 30; i++) {
      expect(await peer.wait(60_000)).toContain('A 0 ack 1');
      await peer.send({ win: 0 });
    }
    expect(await peer.send({})).toEqual(['PA 1:4 ack 1']);
    expect(seen.events).toEqual([]);
  });

  test('is not probed for ever if the peer is gone', async () => {
    const { peer, socket, seen } = await established();
    await peer.send({ win: 0 });
    socket.write('abc');
    await peer.wait(900_000);
    expect(seen.events).toEqual(['ETIMEDOUT', 'close']);
  });

  test('is filled only after a pause if it is tiny', async () => {
    const { peer, socket } = await established();
    await peer.send({ win: 10 });
    socket.write(bytes(5000));
    expect(await peer.output()).toEqual([]);
    expect(await peer.wait(300)).toEqual(['A 1:11 ack 1']);
  });

  test('may shrink to nothing, and what fell outside it is sent again', async () => {
    const { host, peer } = await inFlight(3);
    expect(await peer.send({ ack: 1001, win: 0 })).toEqual([]);
    expect(await peer.wait(300)).toEqual(['A 1000 ack 1']);
    expect(await peer.send({ ack: 1001, win: 1500 })).toEqual(['A 1001:2001 ack 1', 'A 2001:2501 ack 1']);
    expect(await peer.send({ ack: 2501 })).toEqual(['PA 2501:3001 ack 1']);
    expect(host.tcp.counters().timeouts).toBe(0);
  });
});

test('setTimeout fires once for each silence, and closes nothing', async () => {
  const { peer, socket, seen } = await established();
  socket.setTimeout(1000);
  await peer.wait(900);
  await peer.send({ data: 'a' });
  await peer.wait(999);
  expect(seen.events).toEqual([]);
  await peer.wait(5000);
  expect(seen.events).toEqual(['timeout']);
  socket.write('b');
  await peer.wait(1000);
  expect(seen.events).toEqual(['timeout', 'timeout']);
});
