import fc from 'fast-check';
import { expect, test } from 'vitest';
import { mbuf_adj, mbuf_copym } from '../../src/mbuf/chain.js';
import { mbuf_copyback, mbuf_copydata } from '../../src/mbuf/copy.js';
import { mbuf_freem } from '../../src/mbuf/mbuf.js';
import { mbuf_get_offload, mbuf_set_offload } from '../../src/mbuf/offload.js';
import { mbufPool } from '../../src/mbuf/pool.js';
import { toWireFrames } from '../../src/offload/segment.js';
import {
  build,
  collector,
  exhaustPool,
  expectNoLeaks,
  hex,
  offloaded,
  PLAIN,
  pattern,
  segmentsOf,
  shapes,
} from './model.js';

expectNoLeaks();

function convert(packet, link = 'ethernet') {
  const sink = collector();
  toWireFrames(packet, link, sink);
  return sink;
}

test('any packet becomes the frames that a sender without offloads would have built', () => {
  const sizes = fc.oneof(fc.constant(null), fc.integer({ min: 100, max: 9000 }));
  const layouts = fc.record({ cuts: fc.array(fc.nat(300), { maxLength: 4 }), partial: fc.boolean() });
  const property = fc.property(shapes, fc.nat(20_000), sizes, layouts, (shape, length, size, layout) => {
    const payload = pattern(length);
    const original = offloaded(shape, payload, size, layout);
    const before = mbuf_copydata(original);
    const { frames, offloads, drops } = convert(mbuf_copym(original), shape.link);
    expect(mbuf_copydata(original).equals(before)).toBe(true);
    mbuf_freem(original);
    expect(drops).toEqual([]);
    expect(hex(frames)).toEqual(hex(size === null ? [build(shape, payload).bytes] : segmentsOf(shape, payload, size)));
    for (const offload of offloads) expect(offload).toMatchObject({ checksum: 'unverified', segmentation: 'none' });
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test.each([36, 1448, 8948, 65_469])(
  'the largest packet is cut into %i-byte segments that share its payload',
  (size) => {
    const payload = pattern(65_483);
    const kept = [];
    toWireFrames(offloaded(PLAIN, payload, size), 'ethernet', { frame: (m) => kept.push(m), drop: expect.unreachable });
    expect(mbufPool.stats().inUse).toEqual({ mbufs: 2 * kept.length, smallClusters: kept.length, largeClusters: 1 });
    expect(hex(kept.map((m) => mbuf_copydata(m)))).toEqual(hex(segmentsOf(PLAIN, payload, size)));
    kept.forEach(mbuf_freem);
  },
);

test.each([null, 2])('a UDP checksum of zero is sent as 0xffff (segment size %s)', (size) => {
  const shape = { ...PLAIN, protocol: 'udp' };
  const cancelling = build(shape, Buffer.alloc(2)).bytes.subarray(40, 42);
  expect(convert(offloaded(shape, cancelling, size)).frames[0].readUInt16BE(40)).toBe(0xffff);
});

test("a routed IPv6 packet keeps its sender's checksum for the final destination", () => {
  const shape = { ...PLAIN, family: 6, extras: 2 };
  const packet = offloaded(shape, pattern(3000), 1000);
  const expected = segmentsOf(shape, pattern(3000), 1000);
  mbuf_copyback(packet, 53, Buffer.of(99));
  for (const frame of expected) frame[53] = 99;
  expect(hex(convert(packet).frames)).toEqual(hex(expected));
});

const restate = (change) => (packet) => mbuf_set_offload(packet, { ...mbuf_get_offload(packet), ...change });
const overwrite =
  (offset, ...bytes) =>
  (packet) =>
    mbuf_copyback(packet, offset, Buffer.from(bytes));

test.each([
  ['a segment size of 0', restate({ segmentSize: 0 }), 'badOffload'],
  ['a segment size of 1', restate({ segmentSize: 1 }), 'tooManySegments'],
  ['the wrong family', restate({ segmentation: 'tcp6' }), 'badOffload'],
  ['the wrong protocol', restate({ segmentation: 'udp' }), 'badOffload'],
  ['a checksum that starts elsewhere', restate({ checksumStart: 60_000 }), 'badOffload'],
  ['a checksum field past the end', restate({ segmentation: 'none', checksumOffset: 60_000 }), 'badOffload'],
  ['a cut payload', (packet) => mbuf_adj(packet, -1), 'badOffload'],
  ['a cut header', (packet) => mbuf_adj(packet, -5020), 'badOffload'],
  ['no bytes', (packet) => mbuf_adj(packet, -9999), 'badOffload'],
  ['another EtherType', overwrite(12, 8, 6), 'badOffload'],
  ['a short IP header', overwrite(14, 0x44), 'badOffload'],
  ['an IP length inside the headers', overwrite(16, 0, 30), 'badOffload'],
  ['a fragment offset', overwrite(20, 0, 1), 'badOffload'],
  ['a short TCP header', overwrite(46, 0x40), 'badOffload'],
])('a packet with %s is one counted drop', (_, spoil, reason) => {
  const packet = offloaded(PLAIN, pattern(5000), 1000);
  spoil(packet);
  expect(convert(packet)).toMatchObject({ frames: [], drops: [reason] });
});

test('when the pool runs out, the rest of the packet is one drop', () => {
  const packet = offloaded(PLAIN, pattern(20_000), 4000);
  const restore = exhaustPool(2);
  const kept = [];
  const drops = [];
  toWireFrames(packet, 'ethernet', { frame: (m) => kept.push(m), drop: (reason) => drops.push(reason) });
  expect([kept.length, drops]).toEqual([2, ['noBuffers']]);
  kept.forEach(mbuf_freem);
  restore();
});
