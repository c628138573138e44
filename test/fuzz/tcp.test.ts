import { expect, test } from 'vitest';
import { ManualClock, mbufPool, startServices } from '../../src/index.js';
import { TcpHeader } from '../../src/wire/TcpHeader.js';
import { twoHosts } from '../sockets/hosts.js';
import { listening, Peer, settle } from '../stack/tcp/script.js';
import { encode } from '../stack/tcp/segments.js';
import { FUZZ_TIMEOUT, fuzz, mutate, pick } from './mutate.js';

const SYN = { flags: 'S', seq: 0, mss: 1000, scale: 2, sackOk: true, ts: [1, 0] };

test('options are read within the header, and survive being written again', { timeout: FUZZ_TIMEOUT }, async () => {
  const ends = { from: 1, to: 2, ack: 0 };
  const seeds = [
    SYN,
    {
      flags: 'A',
      seq: 0,
      ts: [1, 2],
      sack: [
        [1, 2],
        [3, 4],
        [5, 6],
      ],
    },
  ].map((segment) => encode({ ...ends, ...segment }));
  await fuzz(10_000, (random) => {
    const bytes = Uint8Array.from(mutate(random, pick(random, seeds), 20).subarray(0, 60));
    const [header, again] = [new TcpHeader(), new TcpHeader()];
    if (!header.read(new DataView(bytes.buffer), 0, bytes.length) || header.length > 60) return;
    const written = new DataView(new ArrayBuffer(header.length));
    header.write(written, 0, 0);
    expect(again.read(written, 0, header.length)).toBe(true);
    header.sacks.fill(0, 2 * header.sackCount);
    if (JSON.stringify(again) !== JSON.stringify(header)) expect(again).toEqual(header);
  });
});

/** A segment near the edges of what the connection has sent and received. */
function plausible(random, peer) {
  const near = (value) => value + pick(random, [0, 0, 0, 0, 1, -1, random(3000), -random(3000), random(140_000)]);
  const sent = ((peer.last.seq - peer.theirs) | 0) + peer.last.data.length;
  const ack = pick(random, [near(sent), sent - random(12_000), peer.acked]);
  const block = () => [ack + random(9000), 0].map((start, _, [first]) => start || first + 1 + random(3000));
  peer.acked = ack <= sent ? Math.max(peer.acked, ack) : peer.acked;
  return peer.encode({
    flags: random(30) > 0 ? 'A' : pick(random, ['FA', 'FA', 'R', 'S', 'SA', 'F', 'FSRPA', '']),
    seq: near((peer.last.ack - peer.first) | 0),
    ack,
    win: pick(random, [65535, 65535, 65535, 0, 1, random(65536)]),
    ts: random(2) ? [random(9), near(peer.last.ts?.[0] ?? 0)] : undefined,
    sack: random(2) ? Array.from({ length: 1 + random(3) }, block) : undefined,
    data: Buffer.alloc(pick(random, [0, 0, 1, random(1500), random(9000)])),
  });
}

test('no segments, calls or pauses make a connection throw, leak or stay for ever', {
  timeout: FUZZ_TIMEOUT,
}, async () => {
  const { host, sockets } = listening({ backlog: 1, server: { allowHalfOpen: true } });
  let accepted = 0;
  await fuzz(250, async (random) => {
    const peer = Object.assign(new Peer(host, { first: pick(random, [5, 2 ** 31 - 900, 2 ** 32 - 900]) }), {
      acked: 1,
    });
    Object.assign(host.path, { mtu: 1500, offloads: pick(random, [0, 7]), writable: true });
    const options = { ...SYN, mss: pick(random, [1, 536, 1460, 65535]), sackOk: random(4) > 0, scale: random(16) };
    if (random(4) === 0) sockets.push(host.tcp.connect({ port: peer.port, host: '10.0.0.2' }).on('error', () => {}));
    if (random(4) === 0) await new Peer(host, { port: 9 }).send(SYN);
    else await peer.output();
    peer.localPort = sockets[0]?.localPort ?? 80;
    await peer.send(options);
    await peer.send({ ts: [1, peer.last.ts[0]] });
    const socket = sockets[0]?.on('error', () => {});
    if (socket) accepted++;
    const calls = [
      () => socket?.write(Buffer.alloc(pick(random, [1, 3000, 90_000]))),
      () => socket?.[pick(random, ['pause', 'resume', 'resume', 'setNoDelay'])](),
      () => random(8) === 0 && socket?.[pick(random, ['end', 'end', 'destroy'])](),
      () => host.clock.advance(pick(random, [1, 50, 300, 5000])),
      () => Object.assign(host.path, { writable: random(4) > 0 }).writable && host.transport.drain(),
      () => peer.icmp('EMSGSIZE', peer.acked, Object.assign(host.path, { mtu: pick(random, [68, 576, 1500]) })),
    ];
    for (let step = 0; step < 40; step++) {
      await pick(random, calls)();
      const batch = Array.from({ length: 1 + random(3) }, () => plausible(random, peer));
      host.input(batch.map((bytes) => (random(4) === 0 ? mutate(random, bytes, 2) : bytes)));
      await peer.output();
      for (const other of sockets.slice(1)) if (other.listenerCount('error') === 0) other.on('error', () => {});
    }
    for (const other of sockets.splice(0)) other.destroy();
    await peer.wait(200_000);
    expect(host.tcp.counters()).toMatchObject({ connections: 0, bufferedBytes: 0 });
    expect([mbufPool.stats().inUse.mbufs, host.clock.pendingTimers]).toEqual([0, 0]);
  });
  const { fastRecoveries, outOfOrder, timeouts } = host.tcp.counters();
  expect(Math.min(accepted, fastRecoveries, outOfOrder, timeouts)).toBeGreaterThan(10);
});

test('no iperf3 control message makes the service throw or keep anything', { timeout: FUZZ_TIMEOUT }, async () => {
  const clock = new ManualClock();
  const { near, far } = await twoHosts({ clock });
  await startServices(far, ['iperf3']);
  const framed = (text) => Buffer.concat([Buffer.of(0, 0, text.length >> 8, text.length), text]);
  const values = [0, 1, 2, -1, 0.5, 129, 1e300, '7', null, true, [], {}];
  let finished = 0;
  await fuzz(300, async (random, round) => {
    const cookie = Buffer.alloc(37, `${round},`);
    const fields = { tcp: true, parallel: 1, len: 1000, num: 5000, reverse: random(2) === 0 };
    fields[pick(random, ['omit', 'len', 'num', 'blockcount', 'bandwidth', 'parallel', 'udp', 'congestion'])] = pick(
      random,
      values,
    );
    const json = Buffer.from(JSON.stringify(random(16) === 0 ? pick(random, values) : fields));
    const spoil = (bytes) => (random(8) === 0 ? mutate(random, bytes) : bytes);
    const [control, stream] = [0, 1].map(() => near.connect(5201, '10.0.0.2').on('error', () => {}));
    control.on('data', (reply) => reply.includes('cpu_util_total') && finished++);
    const script = [
      [control, cookie],
      [control, framed(spoil(json))],
      [stream, cookie],
      [control, Buffer.of(4)],
      [control, framed(json)],
      [control, Buffer.of(16)],
    ];
    for (const [socket, bytes] of script) await settle(socket.setNoDelay().writable && socket.write(spoil(bytes)));
    for (const socket of [control, stream]) socket[pick(random, ['destroy', 'resetAndDestroy'])]();
    for (let i = 0; i < 3; i++) await settle(clock.advance(61_000));
    expect(far.counters().tcp).toMatchObject({ connections: 0, bufferedBytes: 0 });
  });
  expect(finished).toBeGreaterThan(10);
});
