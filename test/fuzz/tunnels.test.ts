import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Unwrapper } from '../../src/drivers/udp/Unwrapper.js';
import { mbuf_freem } from '../../src/mbuf/mbuf.js';
import { mbufPool } from '../../src/mbuf/pool.js';
import { MssTable } from '../../src/offload/MssTable.js';
import { SegmentMerger } from '../../src/offload/merge.js';
import { recoverOffloads } from '../../src/offload/recover.js';
import { toWireFrames } from '../../src/offload/segment.js';
import { fakePeer, framed, openCard } from '../drivers/streams.js';
import { checkForLeaks, settle } from '../network/fixtures.js';
import { build, chainOf, collector, hex, pattern, segmentsOf, shapes } from '../offload/model.js';
import { FUZZ_TIMEOUT, fuzz, mutate, pick, SEED } from './mutate.js';

checkForLeaks();

const SHAPES = fc.sample(shapes, { seed: SEED, numRuns: 200 });
const SIZES = new MssTable();
const PAYLOAD = pattern(5000);
const inVxlan = (frame) => Buffer.concat([Buffer.from('0800000000000700', 'hex'), frame]);

/** Everything that a UDP card and a port without offloads would do with one read. */
function unwrap(encapsulation, message, size, mtu) {
  const sink = collector();
  const { type } = encapsulation;
  const merger = new SegmentMerger(type, { frame: (packet) => toWireFrames(packet, type, sink) });
  const frame = (packet, vni, innerSize) => {
    if (vni !== (encapsulation.vni ?? -1)) {
      mbuf_freem(packet);
      return sink.drop('wrongVni');
    }
    if (vni >= 0) SIZES.note(packet);
    if (vni >= 0) recoverOffloads(packet, mtu, innerSize, SIZES);
    merger.add(packet);
  };
  new Unwrapper(type, encapsulation.vni !== undefined, { frame, drop: sink.drop }).unwrap(message, size);
  merger.flush();
  expect(mbufPool.stats().inUse.mbufs).toBe(0);
  return sink;
}

test('any datagrams, raw or VXLAN, become frames or counted drops', { timeout: FUZZ_TIMEOUT }, async () => {
  const outcomes = new Set();
  await fuzz(4000, (random) => {
    const shape = pick(random, SHAPES);
    const vni = shape.link === 'ethernet' && random(4) > 0 ? 7 : undefined;
    const frames = random(2)
      ? segmentsOf(shape, PAYLOAD, 900)
      : [build(shape, PAYLOAD.subarray(0, random(5000)), true).bytes];
    const datagrams = frames.map((frame) => (vni ? inVxlan(frame) : frame));
    const victim = random(datagrams.length);
    datagrams[victim] = mutate(random, datagrams[victim]);
    const bytes = Buffer.concat(datagrams);
    const size = pick(random, [0, datagrams[0].length, datagrams[0].length, 9 + random(3000)]);
    const sink = unwrap({ type: shape.link, vni }, chainOf(bytes, [1984]), size, pick(random, [-9, 68, 1450]));
    expect(sink.frames.length + sink.drops.length).toBeGreaterThan(0);
    expect(sink.frames.every((frame) => frame.length <= bytes.length)).toBe(true);
    for (const outcome of [...sink.drops, ...sink.frames.map(() => 'frame')]) outcomes.add(outcome);
  });
  expect([...outcomes]).toEqual(expect.arrayContaining(['frame', 'truncated', 'wrongVni']));
});

test('VXLAN that Linux left uncut and unsummed comes out as a card would have sent it', {
  timeout: FUZZ_TIMEOUT,
}, async () => {
  await fuzz(500, (random) => {
    const shape = { ...pick(random, SHAPES), link: 'ethernet' };
    const [payload, size] = [PAYLOAD.subarray(0, 1 + random(5000)), 500 + random(900)];
    const { bytes } = build(shape, payload, true);
    const mtu = bytes.length - payload.length - 14 - 4 * shape.tags + size;
    const reported = shape.protocol === 'udp' ? size : 0;
    const { frames, drops } = unwrap({ type: 'ethernet', vni: 7 }, chainOf(inVxlan(bytes), [1984]), reported, mtu);
    expect([hex(frames), drops]).toEqual([hex(segmentsOf(shape, payload, size)), []]);
  });
});

/** What a stream's bytes hold, read the plain way. */
function modelOf(bytes) {
  const frames = [];
  for (let rest = bytes; rest.length > 0; rest = rest.subarray(4 + frames.at(-1).length)) {
    const length = rest.length < 4 ? 1 : rest.readUInt32BE();
    if (length === 0 || length > 65_557) return { frames, fault: 'badLength' };
    if (4 + length > rest.length) return { frames, fault: 'truncated' };
    frames.push(rest.subarray(4, 4 + length));
  }
  return { frames, fault: null };
}

test('any bytes on a stream, in any chunks, give the frames before the first fault', {
  timeout: FUZZ_TIMEOUT,
}, async () => {
  const { card, frames, drops } = openCard({ type: 'ip' });
  const expected = {};
  await fuzz(2000, async (random) => {
    const bytes = mutate(
      random,
      framed(...Array.from({ length: 1 + random(6) }, () => pattern(1 + random(40), random(99)))),
    );
    const peer = fakePeer();
    card.connect(peer);
    for (let at = 0, length = 0; at < bytes.length; at += length) {
      length = 1 + random(50);
      peer.push(bytes.subarray(at, at + length));
    }
    peer.push(null);
    await settle();
    const model = modelOf(bytes);
    if (model.fault) expected[model.fault] = (expected[model.fault] ?? 0) + 1;
    expect([hex(frames.splice(0)), drops(), card.active]).toEqual([hex(model.frames), expected, false]);
    expect(mbufPool.stats().inUse.mbufs).toBe(0);
  });
  expect(Object.keys(expected).sort()).toEqual(['badLength', 'truncated']);
});
