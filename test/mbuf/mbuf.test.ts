import fc from 'fast-check';
import { afterEach, describe, expect, test } from 'vitest';
import { pullupWritable } from '../../src/mbuf/copy.js';
import * as mb from '../../src/mbuf/public.js';

const { mbufPool } = mb;
const NOTHING = { mbufs: 0, smallClusters: 0, largeClusters: 0 };
const pattern = (length, seed = 0) => Buffer.from(Array.from({ length }, (_, i) => (i * 7 + seed + (i >> 8)) & 0xff));

function chain(...parts) {
  const [m, ...rest] = parts.map((part) => mb.mbuf_frombytes(part));
  for (const tail of rest) mb.mbuf_concatenate(m, tail);
  return m;
}

afterEach(() => {
  expect(mbufPool.stats().inUse).toEqual(NOTHING);
  mbufPool.configure({});
});

describe('the pool', () => {
  test('picks a cluster by size, and shows what is held', () => {
    const packets = [mb.mbuf_allocpacket(1920), mb.mbuf_allocpacket(1921), mb.mbuf_allocpacket(2048, 0)];
    expect(mbufPool.stats().inUse).toEqual({ mbufs: 3, smallClusters: 2, largeClusters: 1 });
    expect(packets.map(mb.mbuf_leadingspace)).toEqual([128, 128, 0]);
    expect(packets.map(mb.mbuf_trailingspace)).toEqual([0, 69_632 - 128 - 1921, 0]);
    mb.mbuf_setnextpkt(packets[0], packets[1]);
    mb.mbuf_setnextpkt(packets[1], packets[2]);
    expect(mb.mbuf_freem_list(packets[0])).toBe(3);
  });

  test('gives null when it is empty, counts that, and recovers', () => {
    mbufPool.configure({ mbufs: 3, smallClusters: 2, largeClusters: 1 });
    const held = [mb.mbuf_allocpacket(1), mb.mbuf_allocpacket(1)];
    expect(mb.mbuf_allocpacket(1)).toBeNull();
    held.push(mb.mbuf_copym(held[0]));
    expect(mb.mbuf_allocpacket(9000)).toBeNull();
    expect(mb.mbuf_copym(held[0])).toBeNull();
    expect(mbufPool.stats().failures).toBe(3);
    held.forEach(mb.mbuf_freem);
    mb.mbuf_freem(mb.mbuf_allocpacket(9000));
  });

  test('frees what it had taken when a copy, prepend or pull-up runs out midway', () => {
    mbufPool.configure({ mbufs: 3, smallClusters: 2 });
    const m = chain(pattern(10), pattern(10));
    expect(mb.mbuf_copym(m)).toBeNull();
    expect(mbufPool.stats().inUse.mbufs).toBe(2);
    expect(mb.mbuf_prepend(m, 129)).toBeNull();
    expect(mb.mbuf_pullup(chain(pattern(10), pattern(10)), 15)).toBeNull();
  });

  test('catches a second free, even after the header has been reused', () => {
    const first = mb.mbuf_allocpacket(1);
    mb.mbuf_freem(first);
    expect(() => mb.mbuf_freem(first)).toThrow(/already freed/);
    const second = mb.mbuf_allocpacket(1);
    expect(() => mb.mbuf_freem(first)).toThrow(/already freed/);
    expect(() => mb.mbuf_len(first)).toThrow(expect.objectContaining({ code: 'ERR_MBUF_NOT_LIVE' }));
    mb.mbuf_freem(second);
  });

  test('refuses whatever is not a live handle', () => {
    const m = mb.mbuf_allocpacket(1);
    const freed = mb.mbuf_allocpacket(1);
    mb.mbuf_freem(freed);
    for (const wrong of [0, -1, -m, -freed, m + 0.5, String(m), null, undefined, Number.NaN, 2 ** 31, 131_071]) {
      expect(() => mb.mbuf_freem(wrong)).toThrow(/not a live mbuf/);
    }
    mb.mbuf_freem(m);
  });

  test('keeps handles valid when their generation wraps round', () => {
    for (let round = 0; round < 20_000; round++) expect(mb.mbuf_free(mb.mbuf_allocpacket(1))).toBeNull();
  });

  test('is not replaced while in use, nor by nonsense', () => {
    const m = mb.mbuf_allocpacket(1);
    expect(() => mbufPool.configure({})).toThrow(expect.objectContaining({ code: 'ERR_MBUF_POOL_IN_USE' }));
    mb.mbuf_freem(m);
    expect(() => mbufPool.configure({ largeClusters: 0 })).toThrow(/largeClusters must be a whole number/);
    expect(() => mbufPool.attach({})).toThrow(/result of mbufPool.share/);
  });
});

describe('packets', () => {
  test('never reach outside their cluster', () => {
    const m = mb.mbuf_allocpacket(10);
    for (const call of [
      () => mb.mbuf_allocpacket(69_505),
      () => mb.mbuf_allocpacket(-1),
      () => mb.mbuf_allocpacket(1.5),
      () => mb.mbuf_setlen(m, 1921),
      () => mb.mbuf_prepend(m, -1),
      () => mb.mbuf_copym(m, 5, 6),
      () => mb.mbuf_copydata(m, 11),
      () => mb.mbuf_copydata(m, 5, new Uint8Array(6)),
      () => mb.mbuf_copyback(m, 5, new Uint8Array(6)),
    ]) {
      expect(call).toThrow(RangeError);
    }
    mb.mbuf_freem(m);
  });

  test('share a cluster without a copy, read-only until one is freed', () => {
    const m = mb.mbuf_frombytes(pattern(100));
    const copied = mbufPool.stats().bytesCopied;
    const twin = mb.mbuf_copym(m);
    expect(mb.mbuf_offset(twin)).toBe(mb.mbuf_offset(m));
    expect(() => mb.mbuf_copyback(m, 0, pattern(1))).toThrow(/read-only/);
    const longer = mb.mbuf_prepend(twin, 4);
    expect(mb.mbuf_next(longer)).toBe(twin);
    expect(mbufPool.stats().bytesCopied).toBe(copied);
    mb.mbuf_freem(longer);
    expect(mb.mbuf_mclhasreference(m)).toBe(false);
    mb.mbuf_copyback(m, 1, Buffer.from([9, 9]));
    expect([...mb.mbuf_data(m).subarray(0, 4)]).toEqual([0, 9, 9, 21]);
    expect(mb.mbuf_memory()[mb.mbuf_offset(m) + 3]).toBe(21);
    expect(mbufPool.stats().bytesCopied).toBe(copied + 2);
    mb.mbuf_freem(m);
  });

  test('carry their offload state through prepends, trims and copies', () => {
    const offload = {
      checksum: 'partial',
      checksumStart: 34,
      checksumOffset: 16,
      segmentation: 'tcp4',
      segmentSize: 9,
    };
    let m = chain(pattern(40), pattern(100));
    mb.mbuf_set_offload(m, offload);
    m = mb.mbuf_pullup(mb.mbuf_prepend(m, 200), 300);
    mb.mbuf_adj(m, 14);
    for (const packet of [mb.mbuf_dup(m), mb.mbuf_copym(m), m]) {
      expect(mb.mbuf_get_offload(packet)).toEqual({ ...offload, checksumStart: 220 });
      mb.mbuf_freem(packet);
    }
    const fresh = mb.mbuf_allocpacket(1);
    expect(mb.mbuf_get_offload(fresh)).toMatchObject({ checksum: 'unverified', segmentation: 'none' });
    expect(() => mb.mbuf_set_offload(fresh, { segmentation: 'sctp' })).toThrow(/sctp/);
    mb.mbuf_freem(fresh);
  });

  test('behave as a plain Buffer does under any series of changes', () => {
    const step = fc.record({
      kind: fc.constantFrom('front', 'back', 'prepend', 'append', 'slice', 'pullup', 'write', 'dup'),
      a: fc.nat(3000),
      b: fc.nat(3000),
    });
    const property = fc.property(fc.nat(5000), fc.array(step, { maxLength: 15 }), (length, steps) => {
      let model = pattern(length);
      let m = mb.mbuf_frombytes(model);
      const kept = [];
      for (const { kind, a, b } of steps) {
        const within = a % (model.length + 1);
        if (kind === 'front') {
          mb.mbuf_adj(m, a);
          model = model.subarray(a);
        } else if (kind === 'back') {
          mb.mbuf_adj(m, -a);
          model = model.subarray(0, Math.max(0, model.length - a));
        } else if (kind === 'prepend') {
          m = mb.mbuf_prepend(m, a % 300);
          mb.mbuf_copyback(m, 0, pattern(a % 300, b));
          model = Buffer.concat([pattern(a % 300, b), model]);
        } else if (kind === 'append') {
          mb.mbuf_concatenate(m, mb.mbuf_frombytes(pattern(a, b)));
          model = Buffer.concat([model, pattern(a, b)]);
        } else if (kind === 'slice' || kind === 'dup') {
          kept.push([m, model]);
          if (kind === 'slice') model = model.subarray(within, within + b);
          m = kind === 'slice' ? mb.mbuf_copym(m, within, model.length) : mb.mbuf_dup(m);
        } else if (kind === 'pullup') {
          m = mb.mbuf_pullup(m, within);
          expect(mb.mbuf_len(m)).toBeGreaterThanOrEqual(within);
        } else {
          m = pullupWritable(m, within);
          mb.mbuf_data(m).fill(b, 0, within);
          model = Buffer.from(model).fill(b, 0, within);
        }
      }
      for (const [packet, bytes] of [...kept, [m, model]]) {
        let sum = 0;
        for (let piece = packet; piece !== null; piece = mb.mbuf_next(piece)) sum += mb.mbuf_len(piece);
        expect([sum, mb.mbuf_pkthdr_len(packet)]).toEqual([bytes.length, bytes.length]);
        expect(mb.mbuf_copydata(packet).equals(bytes)).toBe(true);
        mb.mbuf_freem(packet);
      }
    });
    fc.assert(property, { seed: 1, numRuns: 400 });
  });
});
