import { createCipheriv, createHash } from 'node:crypto';
import { once } from 'node:events';
import { expect, test } from 'vitest';
import { ManualClock } from '../../../src/index.js';
import { connectedPair, simulate, twoHosts } from '../../sockets/hosts.js';
import { createHost, settle } from './script.js';
import { encode } from './segments.js';

const DATA = createCipheriv('aes-128-ctr', Buffer.alloc(16), Buffer.alloc(16)).update(Buffer.alloc(20_000_000));
const hashOf = (length) => createHash('sha1').update(DATA.subarray(0, length)).digest('hex');

/** Writes pieces of many sizes from one buffer, which it spoils after each callback. */
async function send(socket, length) {
  const scratch = Buffer.alloc(300_000);
  for (let at = 0, round = 0; at < length; round++) {
    const size = DATA.copy(scratch, 0, at, Math.min(length, at + [1, 700, 5000, 65_536, 300_000][round % 5]));
    await new Promise((resolve) => socket.write(scratch.subarray(0, size), resolve));
    scratch.fill(0, 0, size);
    at += size;
  }
  socket.end();
}

async function receive(socket) {
  const hash = createHash('sha1');
  await once(
    socket.on('data', (chunk) => hash.update(chunk)),
    'end',
  );
  return hash.digest('hex');
}

async function exchange(ends, length) {
  const [first, second] = await Promise.all([...ends.map(receive), ...ends.map((end) => send(end, length))]);
  expect([first, second]).toEqual([hashOf(length), hashOf(length)]);
}

test.each([
  [{ offload: true }, '10.0.0.2'],
  [{ offload: false }, 'fd00::2'],
  [{ offload: [true, false], mtu: 9000 }, 'fd00::2'],
  [{ type: 'ip', mtu: 65_521 }, '10.0.0.2'],
])('5 MB cross a pair %j to %s both ways at once', async (link, host) => {
  const hosts = await twoHosts(link);
  await exchange(await connectedPair(hosts, { allowHalfOpen: true }, host), 5_000_000);
  expect(hosts.near.counters().drops).toEqual({});
});

test.each(['client', 'server'])(
  '20 MB from the %s survive one loss in 100 and 10 ms delay, by SACK',
  async (sender) => {
    const clock = new ManualClock();
    const hosts = await twoHosts({ clock, impairment: { loss: '1%', delay: '10ms', seed: 7 } });
    const ends = await simulate(clock, connectedPair(hosts));
    const [from, to] = sender === 'client' ? ends : ends.reverse();
    const [hash] = await simulate(clock, Promise.all([receive(to), send(from, DATA.length)]));
    expect(hash).toBe(hashOf(DATA.length));
    const { fastRecoveries, timeouts, retransmits } = hosts[sender === 'client' ? 'near' : 'far'].counters().tcp;
    expect(fastRecoveries).toBeGreaterThan(50);
    expect(timeouts).toBeLessThan(3);
    expect(retransmits).toBeLessThan(250);
  },
);

test.each([
  { loss: '15%' },
  { duplicate: '20%' },
  { reorder: '20%' },
  { corrupt: '5%' },
  { rate: '10mbit', limit: 20 },
  { loss: '3%', duplicate: '3%', reorder: '5%', corrupt: '2%', jitter: '3ms' },
])('1 MB each way survive %j, and both ends close', async (faults) => {
  const clock = new ManualClock();
  const hosts = await twoHosts({ clock, impairment: { delay: '5ms', seed: 3, ...faults } });
  const ends = await simulate(clock, connectedPair(hosts, { allowHalfOpen: true }));
  await simulate(clock, exchange(ends, 1_000_000));
  for (let second = 0; second < 200; second++) await settle(clock.advance(1000));
  for (const stack of [hosts.near, hosts.far])
    expect(stack.counters().tcp).toMatchObject({ connections: 0, bufferedBytes: 0 });
});

test('a peer without any option still gets its data through loss', async () => {
  const host = createHost();
  const server = host.tcp.createServer({ allowHalfOpen: true }).listen(80);
  const client = host.tcp.connect({ port: 80, host: '10.0.0.2', allowHalfOpen: true });
  let count = 0;
  // The link is a mirror that strips options, and loses every 23rd segment.
  const mirror = host.clock.createTimer(() => {
    const bare = ({ from, to, seq, ack, flags, win, data }) => encode({ from, to, seq, ack, flags, win, data });
    host.input(
      host.sent
        .splice(0)
        .filter(() => ++count % 23 !== 0)
        .map(bare),
    );
    mirror.arm(4);
  });
  mirror.arm(4);
  const [accepted] = await simulate(host.clock, once(server, 'connection'));
  await simulate(host.clock, exchange([client, accepted], 400_000));
  mirror.cancel();
  expect(host.tcp.counters().fastRecoveries).toBeGreaterThan(10);
});

test('200 connections at once share the pool and the link', async () => {
  const hosts = await twoHosts({ mtu: 9000, offload: false });
  const pairs = await Promise.all(Array.from({ length: 200 }, () => connectedPair(hosts)));
  const hashes = await Promise.all(
    pairs.map(([client, server]) => client.end(DATA.subarray(0, 400_000)) && receive(server)),
  );
  expect(new Set(hashes)).toEqual(new Set([hashOf(400_000)]));
});
