import fc from 'fast-check';
import { expect, test } from 'vitest';
import { mbuf_copym } from '../../src/mbuf/chain.js';
import { mbuf_copydata } from '../../src/mbuf/copy.js';
import { mbuf_freem } from '../../src/mbuf/mbuf.js';
import { setChecksum, setSegmentation } from '../../src/mbuf/offload.js';
import { mbufPool } from '../../src/mbuf/pool.js';
import { SegmentMerger } from '../../src/offload/merge.js';
import { PacketHeaders, parseAddress } from '../../src/offload/PacketHeaders.js';
import { toWireFrames } from '../../src/offload/segment.js';
import { build, chainOf, collector, hex, PLAIN, pattern, segmentsOf, shapes } from '../offload/model.js';
import { FUZZ_TIMEOUT, fuzz, mutate, mutateFrame, pick, SEED } from './mutate.js';

const SHAPES = fc.sample(shapes, { seed: SEED, numRuns: 200 });
const PAYLOAD = pattern(5000);

test('toWireFrames survives any bytes with any offload state', { timeout: FUZZ_TIMEOUT }, async () => {
  const outcomes = new Set();
  await fuzz(4000, (random) => {
    const shape = pick(random, SHAPES);
    const { bytes, start, field } = build(shape, PAYLOAD.subarray(0, pick(random, [0, 1, 300, 5000])), true);
    const mostly = (right) => (random(6) > 0 ? right : pick(random, [0, 1, -1, 0x81, 0xffff, random(bytes.length)]));
    const mutant = random(4) > 0 ? mutate(random, bytes) : bytes;
    const original = chainOf(
      mutant,
      Array.from({ length: random(4) }, () => random(200)),
    );
    setChecksum(original, pick(random, [0, 1, 1, 2]), mostly(start), mostly(field) & 0xffff);
    setSegmentation(original, mostly(shape.protocol === 'udp' ? 5 : { 4: 1, 6: 4 }[shape.family]), mostly(500));

    const sink = collector();
    toWireFrames(mbuf_copym(original), shape.link, sink);
    expect(mbuf_copydata(original).equals(mutant)).toBe(true);
    mbuf_freem(original);
    expect(sink.drops.length + Math.sign(sink.frames.length)).toBe(1);
    expect(sink.frames.length).toBeLessThanOrEqual(2048);
    expect(sink.frames.every((frame) => frame.length <= mutant.length)).toBe(true);
    expect(mbufPool.stats().inUse.mbufs).toBe(0);
    outcomes.add(sink.drops[0] ?? (sink.frames.length > 1 ? 'cut' : 'whole'));
  });
  expect([...outcomes].sort()).toEqual(['badOffload', 'cut', 'tooManySegments', 'whole']);
});

test('whatever is merged can be cut into the same frames again', { timeout: FUZZ_TIMEOUT }, async () => {
  await fuzz(2000, (random) => {
    const frames = segmentsOf({ ...PLAIN, family: pick(random, [4, 6]) }, PAYLOAD.subarray(0, 200), 50);
    const victim = random(frames.length);
    frames[victim] = mutateFrame(random, frames[victim]);
    const sink = collector();
    const merger = new SegmentMerger('ethernet', { frame: (packet) => toWireFrames(packet, 'ethernet', sink) });
    for (const frame of frames) merger.add(chainOf(frame));
    merger.flush();
    expect(hex(sink.frames)).toEqual(hex(frames));
    expect(mbufPool.stats().inUse.mbufs).toBe(0);
  });
});

test('PacketHeaders survives any bytes, and writes only inside its own packet', { timeout: FUZZ_TIMEOUT }, async () => {
  const addresses = { 4: parseAddress('10.9.8.7'), 6: parseAddress('fd09::7') };
  let rewritten = 0;
  await fuzz(4000, (random) => {
    const shape = pick(random, SHAPES);
    const mutant = mutate(random, build(shape, PAYLOAD.subarray(0, random(40))).bytes);
    const original = chainOf(mutant, [random(200), random(200)]);
    const [headers, packet] = [new PacketHeaders(shape.link), mbuf_copym(original)];
    if (headers.read(packet)) {
      expect(headers.payloadOffset).toBeLessThanOrEqual(mutant.length);
      expect(headers.setDestination(addresses[headers.source.family], 7) && headers.repairChecksums()).toBe(true);
      rewritten++;
    }
    expect(mbuf_copydata(original).equals(mutant)).toBe(true);
    [packet, original].forEach(mbuf_freem);
    expect(mbufPool.stats().inUse.mbufs).toBe(0);
  });
  expect(rewritten).toBeGreaterThan(1000);
});
