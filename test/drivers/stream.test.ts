import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { Duplex, PassThrough, Readable } from 'node:stream';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as t from '../../src/index.js';
import { checkForLeaks, settle } from '../network/fixtures.js';
import { exhaustPool, hex, offloaded, PLAIN, pattern, segmentsOf } from '../offload/model.js';
import { temporaryFolder } from '../system/support/namespace.js';
import { fakePeer, framed, openCard } from './streams.js';

checkForLeaks();

const FRAME = pattern(1000);

test('frames come out whole, however the stream is cut into chunks', async () => {
  const { peer, frames, drops } = openCard();
  const lengths = fc.array(fc.oneof(fc.integer({ min: 14, max: 2000 }), fc.constant(65_557)), { maxLength: 100 });
  const cuts = fc.array(fc.oneof(fc.integer({ min: 1, max: 5 }), fc.integer({ min: 1, max: 99_999 })));
  const property = fc.asyncProperty(lengths, cuts, async (lengths, cuts) => {
    const sent = lengths.map((length, index) => Buffer.alloc(length, index));
    let rest = framed(...sent);
    for (const cut of [...cuts, rest.length]) {
      peer.push(rest.subarray(0, cut));
      rest = rest.subarray(cut);
    }
    await settle();
    expect(frames.splice(0).map((frame, index) => frame.equals(sent[index]))).toEqual(sent.map(() => true));
  });
  await fc.assert(property, { seed: 1 });
  expect(drops()).toEqual({});
});

test('a batch is one chunk of wire frames, and is written before the card closes its stream', async () => {
  const { card, peer, link } = openCard({ name: 'vm0', mac: '02:00:00:00:00:07' });
  expect(card).toMatchObject({ name: 'vm0', mac: '02:00:00:00:00:07', type: 'stream', active: true });
  link.output(offloaded(PLAIN, pattern(4000), 1400));
  await Promise.all([card.close(), once(peer, 'close')]);
  expect(hex(peer.chunks)).toEqual(hex([framed(...segmentsOf(PLAIN, pattern(4000), 1400))]));
});

test('a peer that does not read holds the sender back, and then gets every frame', async () => {
  const { peer, link, client, drops } = openCard();
  let [sent, drained] = [0, 0];
  client.drain = () => drained++;
  peer.reading = false;
  for (; link.writable; sent++) link.output(t.mbuf_frombytes(FRAME));
  await settle();
  expect([sent, drained]).toEqual([262 + 513, 0]);
  peer.readOn();
  await settle();
  expect([peer.written().equals(framed(...Array(sent).fill(FRAME))), drained, drops()]).toEqual([true, 1, {}]);
});

test('a peer that reads nothing for too long takes the link down, until it reads again', async () => {
  const { peer, link, clock, events, drops } = openCard();
  peer.reading = false;
  for (let i = 0; i < 2000; i++) link.output(t.mbuf_frombytes(FRAME));
  await settle();
  clock.advance(4999);
  expect([events, drops()]).toEqual([[], { queueFull: 714 }]);
  clock.advance(1);
  expect([events, drops(), t.mbufPool.stats().inUse.mbufs]).toEqual([
    [false],
    { queueFull: 714, peerStalled: 1024 },
    0,
  ]);
  peer.readOn();
  await settle();
  expect([events, peer.written().length]).toEqual([[false, true], 262 * 1004]);
});

test('a paused card, and one whose pool is low, hold the peer back and lose nothing', async () => {
  const { card, peer, frames, clock, client, drops } = openCard();
  client.inputDone = () => frames.length === 64 && card.pause();
  peer.push(framed(...Array(200).fill(FRAME)));
  peer.push(null);
  await settle();
  clock.advance(60_000);
  expect([frames.length, peer.isPaused(), card.active]).toEqual([64, true, true]);
  client.inputDone = undefined;
  const restore = exhaustPool(100);
  card.resume();
  await settle();
  expect([frames.length, peer.isPaused()]).toEqual([64, true]);
  restore();
  clock.advance(4);
  await once(peer, 'close');
  expect([frames.length, frames.every((frame) => frame.equals(FRAME)), drops()]).toEqual([200, true, {}]);
});

test.each(['00000000', 'ffffffff', '00010016'])(
  'the length %s drops the link, and the next peer starts afresh',
  async (length) => {
    const { card, peer, frames, events, drops } = openCard();
    peer.push(Buffer.concat([framed(FRAME), Buffer.from(length, 'hex'), framed(FRAME)]));
    const [error] = await once(peer, 'error');
    expect(error).toMatchObject({
      code: 'EPROTO',
      message: expect.stringContaining(`${Number.parseInt(length, 16)} bytes`),
    });
    expect([frames.length, drops(), card.closed]).toEqual([1, { badLength: 1 }, false]);
    const next = fakePeer();
    card.connect(next);
    next.push(framed(FRAME));
    await settle();
    expect([frames.length, events]).toEqual([2, [false, true]]);
  },
);

test.each([2, 500])(
  'a peer that falls silent %i bytes into a frame loses that one, and the link until it goes on',
  async (cut) => {
    const { peer, frames, clock, events, drops } = openCard({ stallTimeout: 100 });
    const bytes = framed(FRAME, pattern(77));
    peer.push(bytes.subarray(0, cut));
    await settle();
    clock.advance(100);
    expect([events, drops(), t.mbufPool.stats().inUse.mbufs]).toEqual([[false], { truncated: 1 }, 0]);
    peer.push(bytes.subarray(cut));
    await settle();
    expect([events, frames]).toEqual([[false, true], [pattern(77)]]);
  },
);

test.each([
  ['ends', (peer) => peer.push(null)],
  ['is destroyed', (peer) => peer.destroy()],
  ['fails', (peer) => peer.destroy(new Error('Boom'))],
])('when a stream %s in the middle of a frame, nothing of it reaches the next', async (_, end) => {
  const { card, peer, link, drops, clock } = openCard();
  peer.reading = false;
  for (let i = 0; i < 300; i++) link.output(t.mbuf_frombytes(FRAME));
  peer.push(framed(FRAME).subarray(0, 500));
  await settle();
  end(peer);
  await settle();
  expect([card.active, drops().truncated, link.queued]).toEqual([false, 1, 0]);
  clock.advance(1000);
  const next = fakePeer();
  card.connect(next);
  await settle();
  expect([card.active, peer.destroyed, next.chunks]).toEqual([true, true, []]);
});

test('a client may close the card in the middle of a chunk', async () => {
  const { card, peer, client, frames } = openCard();
  client.inputDone = () => card.close();
  peer.push(framed(...Array(200).fill(FRAME)).subarray(0, -1));
  await once(peer, 'close');
  expect(frames.length).toBe(64);
});

test('two stacks talk TCP over a pair of streams, with bare IP packets', async () => {
  const pipes = [new PassThrough(), new PassThrough()];
  const cards = pipes.map((readable, i) =>
    t.createStreamCard(Duplex.from({ readable, writable: pipes[1 - i] }), { type: 'ip' }),
  );
  const [a, b] = await Promise.all(
    cards.map((card, i) => t.createStack(card.interface, { addresses: [`10.0.0.${i + 1}/24`] })),
  );
  const data = pattern(3e6);
  b.createServer((socket) => socket.end(data)).listen(80);
  expect(Buffer.concat(await a.connect(80, '10.0.0.2').toArray()).equals(data)).toBe(true);
  expect(cards.map((card) => card.name)).toEqual(['stream0', 'stream1']);
  await Promise.all([a, b, ...cards].map((part) => part.close()));
});

test("a socket that is read slowly gets every byte, though the card's memory for it is used again", async () => {
  const path = join(temporaryFolder(), 'wire');
  const server = createServer().listen(path);
  const card = t.createStreamCard(connect(path));
  const [socket] = await once(server, 'connection');
  const sent = Array.from({ length: 3000 }, (_, index) => Buffer.alloc(1400, index % 251));
  const received = [];
  const frames = Readable.from(sent).pipe(t.createFrameStream(card.interface));
  for await (const chunk of socket) {
    received.push(chunk);
    await settle();
    if (socket.bytesRead === 3000 * 1404 && socket.readableLength === 0) break;
  }
  expect(Buffer.concat(received).equals(framed(...sent))).toBe(true);
  await Promise.all([frames.close(), card.close(), once(server.close(), 'close')]);
});

test('without the addon, JavaScript does the sums and a stream card still works', () => {
  const program = `import stream from 'node:stream';
    Object.defineProperty(process, 'platform', { value: 'darwin' });
    const t = await import('tapkit');
    const pipes = [new stream.PassThrough(), new stream.PassThrough()];
    const stacks = [];
    for (const [i, readable] of pipes.entries()) {
      const card = t.createStreamCard(stream.Duplex.from({ readable, writable: pipes[1 - i] }));
      stacks.push(await t.createStack(card.interface, { addresses: ['10.0.0.' + (i + 1) + '/24'] }));
    }
    const { bytes } = await stacks[0].ping('10.0.0.2', { size: 1400 });
    const loaded = process.report.getReport().sharedObjects.some((path) => path.endsWith('.node'));
    console.log(bytes, loaded, await t.openUdp({ remoteAddress: '127.0.0.1', vni: 1 }).catch(({ code }) => code));`;
  const output = execFileSync(process.execPath, ['--input-type=module', '-e', program], { encoding: 'utf8' });
  expect(output).toBe('1408 false ENOTSUP\n');
});

test('what is not a stream of bytes is named', async () => {
  expect(() => t.createStreamCard({})).toThrow(/needs a Duplex/);
  expect(() => t.createStreamCard(fakePeer().destroy())).toThrow(/has been closed/);
  expect(() => t.createStreamCard(null, { timeout: 1 })).toThrow(/no option "timeout"/);
  const { card, peer } = openCard();
  peer.setEncoding('utf8').push('text');
  expect((await once(peer, 'error'))[0].message).toMatch(/needs bytes.* string/);
  await card.close();
  expect(() => card.connect(fakePeer())).toThrow(/is closed/);
});

test('a short frame is padded with zeros to 60 bytes, as on a wire (RFC 894, "Frame Format")', async () => {
  const { peer, link } = openCard();
  for (const length of [42, 59, 60, 61]) link.output(t.mbuf_frombytes(Buffer.alloc(length, 0xff)));
  await settle();
  const padded = (length) => Buffer.alloc(Math.max(60, length)).fill(0xff, 0, length);
  expect(peer.written()).toEqual(framed(...[42, 59, 60, 61].map(padded)));
});
