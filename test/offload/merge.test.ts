import fc from 'fast-check';
import { expect, test } from 'vitest';
import { countPieces, mbuf_copym } from '../../src/mbuf/chain.js';
import { mbuf_copydata } from '../../src/mbuf/copy.js';
import { mbuf_freem } from '../../src/mbuf/mbuf.js';
import { mbufPool } from '../../src/mbuf/pool.js';
import { SegmentMerger } from '../../src/offload/merge.js';
import { toWireFrames } from '../../src/offload/segment.js';
import {
  ACK,
  build,
  chainOf,
  collector,
  expectNoLeaks,
  hex,
  offloaded,
  PLAIN,
  PSH,
  pattern,
  segmentsOf,
  shapes,
} from './model.js';

expectNoLeaks();

function merge(packets, link = 'ethernet') {
  const merged = [];
  const merger = new SegmentMerger(link, { frame: (packet) => merged.push(packet) });
  for (const packet of packets) merger.add(packet);
  merger.flush();
  return merged;
}

/** Merges frames, checks that segmenting gives them back, and returns how many packets they made. */
function roundTrip(frames, link = 'ethernet') {
  const merged = merge(
    frames.map((frame) => chainOf(frame)),
    link,
  );
  const sink = collector();
  for (const packet of merged) toWireFrames(packet, link, sink);
  expect(hex(sink.frames)).toEqual(hex(frames));
  return merged.length;
}

test.each([4, 6])('an IPv%i run becomes the packet that an offloading sender builds, with no copy', (family) => {
  const shape = { ...PLAIN, family, flags: ACK | PSH, sequence: 2 ** 32 - 5000, id: 0xfffe };
  const packets = segmentsOf(shape, pattern(30_000), 1400).map((frame) => chainOf(frame));
  const { bytesCopied } = mbufPool.stats();
  const merged = merge(packets);
  expect(mbufPool.stats().bytesCopied).toBe(bytesCopied);
  const sink = collector();
  merged.forEach(sink.frame);
  const { bytes, start } = build(shape, pattern(30_000), true);
  expect(hex(sink.frames)).toEqual(hex([bytes]));
  expect(sink.offloads).toEqual([
    { checksum: 'partial', checksumStart: start, checksumOffset: 16, segmentation: `tcp${family}`, segmentSize: 1400 },
  ]);
});

test('a packet takes at most 48 segments and 64 KiB', () => {
  const count = (segments, size) => roundTrip(segmentsOf(PLAIN, pattern(segments * size), size));
  expect([count(48, 100), count(49, 100), count(45, 1448), count(46, 1448)]).toEqual([1, 2, 1, 2]);
});

test('damage to any byte of any segment is passed on, not hidden', () => {
  for (const family of [4, 6]) {
    for (const frames of [0, 1, 2].map((index) => [index, segmentsOf({ ...PLAIN, family }, pattern(30), 10)])) {
      const [index, segments] = frames;
      for (let at = 0; at < segments[index].length; at++) {
        segments[index][at] ^= 0x10;
        expect(roundTrip(segments)).toBeGreaterThan(1);
        segments[index][at] ^= 0x10;
      }
    }
  }
});

test('any mix of flows, gaps and repeats comes back unchanged and in order', () => {
  const change = fc.constantFrom({}, { port: 1 }, { optionWords: 1 }, { id: 3 }, { flags: ACK | PSH });
  const picks = fc.array(fc.tuple(fc.nat(1), fc.nat(7), fc.nat(8)), { maxLength: 6 });
  const property = fc.property(shapes, fc.boolean(), change, picks, (base, simple, change, runs) => {
    const shape = simple ? { ...base, extras: 0, protocol: 'tcp' } : base;
    const flows = [shape, { ...shape, ...change }].map((flow) => segmentsOf(flow, pattern(750), 100));
    roundTrip(
      runs.flatMap(([flow, start, length]) => flows[flow].slice(start, start + length)),
      shape.link,
    );
  });
  fc.assert(property, { seed: 3, numRuns: 300 });
});

test('frames that another port shares are left as they are', () => {
  const frames = segmentsOf(PLAIN, pattern(3000), 1000);
  const originals = frames.map((frame) => chainOf(frame));
  merge(originals.map((packet) => mbuf_copym(packet))).forEach(mbuf_freem);
  expect(originals.map((packet) => mbuf_copydata(packet))).toEqual(frames);
  originals.forEach(mbuf_freem);
});

test('segments that were cut from a packet, and share it, merge into that packet again', () => {
  const segments = [];
  const packet = offloaded(PLAIN, pattern(40_000), 1000, { cuts: [1984] });
  const { bytesCopied } = mbufPool.stats();
  toWireFrames(packet, 'ethernet', { frame: (segment) => segments.push(segment) });
  const sink = collector();
  const merged = merge(segments);
  expect(mbufPool.stats().bytesCopied - bytesCopied, 'only headers').toBe(40 * 66);
  merged.forEach(sink.frame);
  expect(hex(sink.frames)).toEqual(hex([build(PLAIN, pattern(40_000), true).bytes]));
});

test('chains are merged wherever they are cut, up to a length that a driver can write', () => {
  const frames = segmentsOf(PLAIN, pattern(4000), 100);
  const property = fc.property(fc.array(fc.nat(166), { maxLength: 3 }), (cuts) => {
    const merged = merge(frames.map((frame) => chainOf(frame, cuts)));
    expect(Math.max(...merged.map(countPieces))).toBeLessThanOrEqual(48);
    if (cuts.every((cut) => cut >= 66)) expect(merged.length).toBeLessThanOrEqual(4);
    const sink = collector();
    for (const packet of merged) toWireFrames(packet, 'ethernet', sink);
    expect(hex(sink.frames)).toEqual(hex(frames));
  });
  fc.assert(property, { seed: 4 });
});
