import fc from 'fast-check';
import { afterEach, expect, test } from 'vitest';
import { mbuf_concatenate, mbuf_copym } from '../../src/mbuf/chain.js';
import { mbuf_copydata, mbuf_frombytes } from '../../src/mbuf/copy.js';
import { mbuf_freem } from '../../src/mbuf/mbuf.js';
import { mbuf_get_offload, mbuf_set_offload } from '../../src/mbuf/offload.js';
import { mbufPool } from '../../src/mbuf/pool.js';
import { finishChecksum, sumPacket } from '../../src/offload/packet-sum.js';
import { checksum } from '../fuzz/mutate.js';
import { hex } from '../stack/frames.js';

afterEach(() => expect(mbufPool.stats().inUse.mbufs).toBe(0));

function owing(text, checksumStart, checksumOffset) {
  const packet = mbuf_frombytes(hex(text));
  mbuf_set_offload(packet, { checksum: 'partial', checksumStart, checksumOffset });
  return packet;
}

test('a range of a chain sums as its bytes do, however it is cut', () => {
  const chains = fc.array(fc.uint8Array({ maxLength: 40 }), { minLength: 1, maxLength: 6 });
  const property = fc.property(chains, fc.nat(20), fc.nat(100), (pieces, offset, most) => {
    const [packet, ...rest] = pieces.map((piece) => mbuf_frombytes(piece));
    for (const piece of rest) mbuf_concatenate(packet, piece);
    const range = Buffer.concat(pieces).subarray(offset, offset + most);
    const sum = sumPacket(packet, Math.min(offset, Buffer.concat(pieces).length), range.length, 0x1234);
    mbuf_freem(packet);
    expect(sum ^ 0xffff).toBe(checksum([0x12, 0x34], range));
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test('finishing a shared packet leaves the other holder its bytes', () => {
  const original = owing('aaaa 0001 0002 0003', 2, 2);
  const finished = finishChecksum(mbuf_copym(original));
  expect([original, finished].map((packet) => mbuf_copydata(packet))).toEqual([
    hex('aaaa 0001 0002 0003'),
    hex('aaaa 0001 fff9 0003'),
  ]);
  expect([mbuf_get_offload(finished).checksum, finishChecksum(finished)]).toEqual(['unverified', finished]);
  for (const packet of [original, finished]) mbuf_freem(packet);
});

test("a checksum of 0 becomes 0xffff in UDP's field only", () => {
  const results = [6, 4].map((offset) => finishChecksum(owing('ffff 0000 0000 0000', 0, offset)));
  expect(results.map((packet) => mbuf_copydata(packet))).toEqual([
    hex('ffff 0000 0000 ffff'),
    hex('ffff 0000 0000 0000'),
  ]);
  for (const packet of results) mbuf_freem(packet);
});

test('a field outside the packet frees it', () => {
  expect(finishChecksum(owing('0000 0000', 1, 2))).toBeNull();
});
