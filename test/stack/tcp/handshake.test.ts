import { describe, expect, test } from 'vitest';
import { bytes, createHost, established, listening, Peer, watch } from './script.js';

async function connecting(options) {
  const host = createHost(options);
  const socket = host.tcp.connect(4000, '10.0.0.2');
  const peer = new Peer(host);
  const seen = watch(socket);
  expect(await peer.output()).toEqual(['S 0']);
  return { host, socket, peer, seen };
}

describe('the active open', () => {
  test('offers every option, and sends early writes with the last ACK', async () => {
    const { socket, peer, seen } = await connecting();
    expect(peer.last).toMatchObject({ mss: 1460, scale: 7, sackOk: true, win: 65535 });
    socket.write('hello');
    expect(await peer.send({ flags: 'SA', seq: 0 })).toEqual(['PA 1:6 ack 1']);
    expect(peer.last.ts).toBeUndefined();
    expect(seen.events).toEqual(['connect']);
  });

  test('backs off, and gives up after 127 s', async () => {
    const { peer, seen } = await connecting();
    for (const seconds of [1, 2, 4, 8, 16, 32]) {
      expect(await peer.wait(seconds * 1000 - 1)).toEqual([]);
      expect(await peer.wait(1)).toEqual(['S 0']);
    }
    expect(await peer.wait(60_000)).toEqual([]);
    expect(seen.events).toEqual(['ETIMEDOUT', 'close']);
  });

  test('believes only a reset that acknowledges the SYN', async () => {
    const { peer, seen } = await connecting();
    expect(await peer.send({ flags: 'R' }, { flags: 'RA', ack: 9 })).toEqual([]);
    expect(await peer.send({ flags: 'SA', seq: 0, ack: 9 })).toEqual(['R 9']);
    expect(seen.events).toEqual([]);
    await peer.send({ flags: 'RA' });
    expect(seen.events).toEqual(['ECONNREFUSED', 'close']);
  });

  test('believes only an ICMP error that quotes the SYN', async () => {
    const { host, peer, seen } = await connecting();
    await peer.icmp('EHOSTUNREACH', 5000);
    expect([seen.events, host.drops]).toEqual([[], { tcpStrayError: 1 }]);
    await peer.icmp('EHOSTUNREACH', 0);
    expect(seen.events).toEqual(['EHOSTUNREACH', 'close']);
  });

  test('meets a simultaneous open', async () => {
    const { peer, seen } = await connecting();
    expect(await peer.send({ flags: 'S', seq: 0 })).toEqual(['SA 0 ack 1']);
    expect(await peer.send({ flags: 'SA', seq: 0 })).toEqual(['A 1 ack 1']);
    expect(seen.events).toEqual(['connect']);
  });

  test('scatters its ports, sequence numbers and timestamps', async () => {
    const host = createHost();
    for (let i = 0; i < 200; i++) host.tcp.connect(4000, '10.0.0.2').on('error', () => {});
    for (const field of [({ from }) => from, ({ seq }) => seq, ({ ts }) => ts[0]]) {
      const values = host.sent.map(field);
      expect(new Set(values).size).toBeGreaterThan(198);
      expect(new Set(values.slice(1).map((value, i) => value - values[i])).size).toBeGreaterThan(180);
    }
  });
});

describe('the passive open', () => {
  test('answers only the options that were offered', async () => {
    const { host } = listening({ linkMtu: 9000 });
    const plain = new Peer(host);
    expect(await plain.send({ flags: 'S', seq: 0 })).toEqual(['SA 0 ack 1']);
    expect(['mss', 'scale', 'sackOk', 'ts'].map((name) => plain.last[name])).toEqual([
      8960,
      undefined,
      undefined,
      undefined,
    ]);
    const rich = new Peer(host, { port: 4001 });
    await rich.send({ flags: 'S', seq: 0, scale: 2, sackOk: true, ts: [55, 0] });
    expect(rich.last).toMatchObject({ scale: 7, sackOk: true, ts: [expect.any(Number), 55] });
  });

  test('repeats its answer, resets a wrong ACK, and forgets a client that never finishes', async () => {
    const { host, sockets } = listening();
    const peer = new Peer(host);
    await peer.send({ flags: 'S', seq: 0 });
    const { theirs } = peer;
    expect(await peer.send({ flags: 'S', seq: 0 })).toEqual(['SA 0 ack 1']);
    expect(peer.theirs).toBe(theirs);
    expect(await peer.send({ ack: 2 })).toEqual(['R 2']);
    expect(await peer.wait(63_000)).toHaveLength(5);
    expect([host.tcp.counters().connections, sockets.length]).toEqual([0, 0]);
  });

  test('resets what no listener or connection wants, but never a reset', async () => {
    const peer = new Peer(createHost());
    expect(await peer.send({ flags: 'S', seq: 0, data: 'abc' })).toEqual(['RA 0 ack 4']);
    expect(await peer.send({ ack: 77 })).toEqual(['R 77']);
    expect(await peer.send({ flags: 'R' })).toEqual([]);
  });

  test('resets the handshakes of a server that closes', async () => {
    const { host, server } = listening();
    const peer = new Peer(host);
    await peer.send({ flags: 'S', seq: 0 });
    server.close();
    expect(await peer.output()).toEqual(['RA 1 ack 1']);
  });

  test('drops SYNs when the table is full', async () => {
    const { host } = await established({ limits: { connections: 1 } });
    expect(await new Peer(host, { port: 5 }).send({ flags: 'S', seq: 0 })).toEqual([]);
    expect(host.drops).toEqual({ tcpTooManyConnections: 1 });
  });
});

describe('SYN cookies', () => {
  async function overflowed() {
    const setUp = listening({ backlog: 2 });
    for (const port of [1, 2]) await new Peer(setUp.host, { port }).send({ flags: 'S', seq: 0 });
    const peer = new Peer(setUp.host);
    await peer.send({ flags: 'S', seq: 0, mss: 1460, scale: 3, sackOk: true, ts: [1, 0] });
    expect(setUp.host.tcp.counters()).toMatchObject({ connections: 2, cookiesSent: 1 });
    return { ...setUp, peer, ts: [2, peer.last.ts[0]] };
  }

  test('keep nothing, and yet carry the MSS, the scale and SACK', async () => {
    const { sockets, peer, ts } = await overflowed();
    await peer.send({ ts, win: 362, data: 'hi' });
    expect(String(sockets[0].read())).toBe('hi');
    sockets[0].write(bytes(9000));
    expect(await peer.output()).toEqual(['A 1:1449 ack 3', 'A 1449:2897 ack 3']);
    expect(await peer.send({ ts, seq: 5, win: 362, data: 'z' })).toEqual(['A 2897 ack 3 sack 5:6']);
  });

  test('are still good in the period after their own', async () => {
    const { host, sockets, peer, ts } = await overflowed();
    host.clock.advance(127_000);
    await peer.send({ ts });
    expect([sockets.length, host.tcp.counters().cookiesAccepted]).toEqual([1, 1]);
  });

  test('are refused when forged, moved or old', async () => {
    const { host, sockets, peer, ts } = await overflowed();
    for (const wrong of [{ ack: 2 }, { ack: 9 }, { seq: 2 }, { from: 4001 }]) {
      expect((await peer.send({ ts, ...wrong }))[0]).toMatch(/^R /);
    }
    host.clock.advance(128_000);
    host.sent.length = 0;
    expect(await peer.send({ ts })).toEqual(['R 1']);
    expect(sockets).toEqual([]);
  });
});
