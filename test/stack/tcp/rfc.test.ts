/** Rules of the RFCs on loss recovery, timers, timestamps and TIME-WAIT. Each test names its section. */
import { describe, expect, test } from 'vitest';
import { bytes, established, listening, Peer } from './script.js';

/** A connection whose round trip has been 300 ms ten times, so that its timeout is 500 ms. 1,000 bytes have been sent. */
async function steady(options) {
  const lab = await established({ roundTrip: 300, server: { noDelay: true }, ...options });
  for (let sent = 100; sent <= 1000; sent += 100) {
    lab.socket.write(bytes(100));
    await lab.peer.wait(300);
    await lab.peer.send({ ack: sent + 1 });
  }
  return lab;
}

const events = (host) => host.tcp.counters();
const dataIn = (lines) => lines.filter((line) => /^\w+ \d+:/.test(line));

describe('the tail loss probe', () => {
  test.each([
    [4000, 'PA 4001:5001 ack 1'],
    [100, 'PA 1001:1101 ack 1'],
  ])('of %i bytes takes the place of an earlier timeout, which then follows (RFC 8985, 7.2)', async (length, probe) => {
    const { host, peer, socket } = await steady();
    socket.write(bytes(length));
    await peer.wait(499);
    expect([await peer.wait(1), events(host).timeouts]).toEqual([[probe], 0]);
    expect([await peer.wait(499), (await peer.wait(1))[0], events(host).timeouts]).toEqual([
      [],
      expect.stringMatching(/A 1001:/),
      1,
    ]);
  });

  test("is not put off by the peer's own data (RFC 8985, 7.2)", async () => {
    const { peer, socket } = await established();
    socket.write(bytes(3000));
    await peer.output();
    for (let seq = 1; seq <= 3; seq++) {
      await peer.wait(60);
      await peer.send({ seq, data: 'x' });
    }
    expect(dataIn(await peer.wait(20))).toEqual(['PA 2001:3001 ack 4']);
  });

  test.each([
    ['nothing more', [], true],
    ['a duplicate SACK of the probe', [{ ack: 1101, sack: [[1001, 1101]] }], false],
    ['a duplicate SACK of other data', [{ ack: 1101, sack: [[1, 101]] }], true],
    ['a duplicate ACK', [{ ack: 1101 }], false],
  ])('followed by %s counts as a loss or not (RFC 8985, 7.4.2)', async (_, segments, isLoss) => {
    const { peer, socket } = await steady();
    socket.write(bytes(100));
    await peer.wait(500);
    await peer.send({ ack: 1101 }, ...segments);
    socket.write(bytes(100));
    await peer.output();
    await peer.send({ ack: 1201 });
    socket.write(bytes(20_000));
    expect(await peer.output()).toHaveLength(isLoss ? 7 : 10);
  });
});

describe('SACK', () => {
  test('on an ACK that was overtaken still counts (RFC 6675, 5)', async () => {
    const { peer, socket } = await established();
    socket.write(bytes(6000));
    await peer.wait(100);
    await peer.send({ ack: 2001 });
    expect(await peer.send({ ack: 1001, sack: [[3001, 6001]] })).toEqual(['A 2001:3001 ack 1']);
  });

  test('below a later ACK is no duplicate SACK, and undoes nothing (RFC 2883, 5)', async () => {
    const { host, peer, socket } = await established();
    socket.write(bytes(9000));
    await peer.wait(100);
    await peer.send({ ack: 1, sack: [[2001, 9001]] });
    await peer.wait(100);
    await peer.send({ ack: 9001 }, { ack: 1, sack: [[1001, 2001]] }, { ack: 1001, sack: [[1, 1001]] });
    expect(events(host)).toMatchObject({ retransmits: 2, spuriousRecoveries: 0 });
    await peer.send({ ack: 2001, sack: [[1001, 2001]] });
    expect(events(host).spuriousRecoveries).toBe(1);
  });

  test('of three short segments shows a loss at once (RFC 6675, 4)', async () => {
    const { peer, socket } = await established({ server: { noDelay: true } });
    for (let i = 0; i < 4; i++) {
      socket.write(bytes(10));
      await peer.wait(1);
    }
    await peer.wait(96);
    const answers = [];
    for (const end of [21, 31, 41]) answers.push(await peer.send({ sack: [[11, end]] }));
    expect(answers).toEqual([[], [], ['A 1:11 ack 1']]);
  });

  test.each([
    ['at its start', 1001, 1000, 'ack 1 sack 1001:1501 sack 1001:2001'],
    ['at its end', 801, 400, 'ack 1 sack 1001:1201 sack 801:1501'],
    ['in its middle', 901, 900, 'ack 1 sack 1001:1501 sack 901:1801'],
    ['in order', 1, 1200, 'ack 1501 sack 1001:1201'],
  ])('reports a segment that was partly held, %s (RFC 2883, 4.2)', async (_, seq, length, answer) => {
    const { peer } = await established();
    await peer.send({ seq: 1001, data: bytes(500) });
    expect(await peer.send({ seq, data: bytes(length) })).toEqual([`A 1 ${answer}`]);
  });
});

describe('the handshake', () => {
  test.each([
    [1, 10],
    [2, 1],
  ])('with %i repeated SYN-ACKs gives a first window of %i segments (RFC 6928, 2)', async (repeats, segments) => {
    for (const repeat of [(peer, i) => peer.wait(1000 * 2 ** i), (peer) => peer.send({ flags: 'S', seq: 0 })]) {
      const { host, sockets } = listening();
      const peer = new Peer(host);
      await peer.send({ flags: 'S', seq: 0, mss: 1000 });
      for (let i = 0; i < repeats; i++) await repeat(peer, i);
      await peer.send({});
      sockets[0].on('error', () => {}).write(bytes(20_000));
      expect(await peer.output()).toHaveLength(segments);
    }
  });

  test("echoes a repeated SYN's timestamp, and is timed by the echo (RFC 7323, 4.3; RFC 6298, 3)", async () => {
    const { host, sockets } = listening();
    const peer = new Peer(host);
    await peer.send({ flags: 'S', seq: 0, ts: [500, 0] });
    await peer.wait(900);
    await peer.send({ flags: 'S', seq: 0, ts: [1400, 0] });
    const [stamp, echo] = peer.last.ts;
    await peer.wait(50);
    await peer.send({ ts: [1450, stamp] });
    sockets[0].on('error', () => {}).write('x');
    await peer.output();
    expect([echo, await peer.wait(249), await peer.wait(1)]).toEqual([1400, [], ['PA 1:2 ack 1']]);
  });
});

describe('timestamps', () => {
  const stamped = () => established({ syn: { ts: [500, 0] } });

  test('are on a reset (RFC 7323, 3.2 and 5.2)', async () => {
    const { host, peer, socket } = await stamped();
    socket.resetAndDestroy();
    expect([await peer.output(), peer.last.ts[1]]).toEqual([['RA 1 ack 1'], 500]);
    const stranger = new Peer(host, { port: 4001 });
    await stranger.send({ ts: [77, 1] });
    expect(stranger.last).toMatchObject({ flags: 'R', ts: [0, 77] });
  });

  test('that are old stop data but not a reset (RFC 7323, 5.2 and 5.3)', async () => {
    const { peer, seen } = await stamped();
    expect([await peer.send({ data: 'old', ts: [499, 0] }), seen.text]).toEqual([['A 1 ack 1'], '']);
    await peer.send({ flags: 'R', ts: [1, 0] });
    expect(seen.events).toContain('ECONNRESET');
  });

  test('of a segment beyond a gap are not echoed, and those of the segment that fills it are (RFC 7323, 4.3)', async () => {
    const { peer } = await stamped();
    await peer.send({ seq: 2, data: 'b', ts: [600, 0] });
    const first = peer.last.ts[1];
    await peer.send({ seq: 1, data: 'a', ts: [700, 0] });
    expect([first, peer.last.ts[1]]).toEqual([500, 700]);
  });

  test('cannot be compared after 24 idle days (RFC 7323, 5.5)', async () => {
    const { peer, seen } = await stamped();
    await peer.wait(25 * 86_400_000);
    await peer.send({ data: 'new', ts: [500 - 2 ** 30, 0] });
    expect(seen.text).toBe('new');
  });
});

test('a small window is filled within a second, however long it was shut (RFC 9293, 3.8.6.2.1)', async () => {
  const { peer, socket } = await established();
  await peer.send({ win: 0 });
  socket.write(bytes(1000));
  for (let i = 0; i < 6; i++) await peer.wait(5000);
  expect([await peer.send({ win: 300 }), await peer.wait(99), await peer.wait(201)]).toEqual([
    [],
    [],
    ['A 1:301 ack 1'],
  ]);
});

test.each([0, 1])(
  'an ICMP error about sequence number %i, which is not in flight, is ignored (RFC 5927, 4.1)',
  async (seq) => {
    const { host, peer, seen } = await established();
    await peer.icmp('EHOSTUNREACH', seq);
    expect([host.drops.tcpStrayError, seen.events]).toEqual([1, []]);
  },
);

describe('TIME-WAIT', () => {
  async function inTimeWait() {
    const lab = await established({ roundTrip: 1 });
    lab.socket.end(bytes(5000));
    await lab.peer.output();
    await lab.peer.send({ flags: 'FA', ack: 5002 });
    return lab;
  }

  test('gives way to a SYN, whose answer starts beyond all that was sent (RFC 9293, 3.6.1)', async () => {
    const { peer } = await inTimeWait();
    const former = peer.theirs;
    expect(await peer.send({ flags: 'S', seq: 100_000 })).toEqual(['SA 0 ack 100001']);
    expect((peer.theirs - former) | 0).toBeGreaterThan(5002);
  });

  test.each([
    ['that nobody listens for', 'S', ({ server }) => server.close()],
    ['with a FIN', 'SF', () => {}],
  ])('outlasts a SYN %s (RFC 9293, 3.10.7.4; RFC 5961, 4.2)', async (_, flags, prepare) => {
    const lab = await inTimeWait();
    prepare(lab);
    expect(await lab.peer.send({ flags, seq: 100_000 })).toEqual(['A 5002 ack 2']);
    expect(await lab.peer.send({ flags: 'FA', ack: 5002 })).toEqual(['A 5002 ack 2']);
  });
});
