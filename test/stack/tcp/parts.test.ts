import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { mbuf_copydata } from '../../../src/mbuf/copy.js';
import { mbuf_allocpacket, mbuf_freem } from '../../../src/mbuf/mbuf.js';
import { ByteQueue } from '../../../src/stack/tcp/ByteQueue.js';
import { Cubic } from '../../../src/stack/tcp/Cubic.js';
import { RoundTrip } from '../../../src/stack/tcp/RoundTrip.js';
import { siphash } from '../../../src/stack/tcp/siphash.js';
import { WindowShares } from '../../../src/stack/tcp/WindowShares.js';

test.each([0, 5, 8, 11])('SipHash of %i words agrees with OpenSSL', (count) => {
  const key = Int32Array.from({ length: 4 }, (_, i) => Math.imul(i + 1, 0x9e3779b9));
  const words = Int32Array.from({ length: count }, (_, i) => Math.imul(i + 7, 0x85ebca6b));
  const options = ['-macopt', `hexkey:${Buffer.from(key.buffer).toString('hex')}`, '-macopt', 'size:8'];
  const mac = execFileSync('openssl', ['mac', ...options, '-binary', 'SIPHASH'], { input: Buffer.from(words.buffer) });
  expect(siphash(key, words, count)).toBe(mac.readInt32LE());
});

test('the retransmission timeout follows RFC 6298', () => {
  const roundTrip = new RoundTrip();
  expect(roundTrip.timeout).toBe(1000);
  roundTrip.sample(400, true);
  expect(roundTrip.timeout).toBe(400 + 4 * 200);
  roundTrip.sample(800, true);
  expect(roundTrip.timeout).toBe(450 + 4 * 250);
});

test('CUBIC levels off at its old window after K seconds, and then probes beyond it', () => {
  const cubic = Object.assign(new Cubic(), { window: 1_000_000 });
  cubic.reduce(1000);
  expect(cubic.window).toBe(700_000);
  const windows = [];
  for (let now = 0; now <= 18_000; now += 100) {
    for (let i = 0; i < 10; i++) cubic.acknowledged(cubic.window / 10, cubic.window, 1000, now + 10 * i, 100);
    windows.push(cubic.window / 1000);
  }
  const curve = (seconds) => 0.4 * (seconds - Math.cbrt(300 / 0.4)) ** 3 + 1000;
  for (const seconds of [3, 9, 18]) expect(Math.abs(windows[seconds * 10] - curve(seconds))).toBeLessThan(15);
});

test('a byte queue behaves as one buffer', () => {
  const step = fc.tuple(
    fc.constantFrom('append', 'borrow', 'return', 'discard', 'read', 'read'),
    fc.nat(14_000),
    fc.nat(30_000),
  );
  const property = fc.property(fc.array(step, { maxLength: 60, size: 'max' }), (steps) => {
    const ledger = { bytes: 0 };
    const queue = new ByteQueue(ledger);
    const lent = [];
    let model = Buffer.alloc(0);
    for (const [action, size, place] of steps) {
      if (action === 'discard') {
        queue.discard(size);
        model = model.subarray(size);
      } else if (action === 'return') {
        queue.returnBorrowed();
        for (const data of lent.splice(0)) data.fill(0);
      } else if (action === 'read') {
        const expected = model.subarray(place % (model.length + 1)).subarray(0, size);
        const packet = mbuf_allocpacket(expected.length);
        queue.copyToPacket(place % (model.length + 1), expected.length, packet, 0);
        expect(mbuf_copydata(packet).equals(expected)).toBe(true);
        mbuf_freem(packet);
      } else {
        const data = Buffer.alloc(size, `${place},`);
        model = Buffer.concat([model, data]);
        queue.append(data, action === 'borrow');
        if (action === 'borrow') lent.push(data);
      }
      expect(queue.length).toBe(model.length);
    }
    queue.discard(model.length);
    expect(ledger.bytes).toBe(0);
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('busy receivers share the window that their round trip needs, and get it back when alone', () => {
  const shares = new WindowShares();
  const largestAfter = (receivers) => {
    const periods = Array(receivers).fill(-1);
    for (let i = 0; i < 1024; i++) periods[i % receivers] = shares.note(128 << 10, periods[i % receivers]);
    return [0.1, 2, 100].map((roundTrip) => shares.largest(roundTrip) >> 10);
  };
  expect(largestAfter(8)).toEqual([512, 1024, 4096]);
  expect(largestAfter(64)).toEqual([128, 128, 4096]);
  expect(largestAfter(1)).toEqual([4096, 4096, 4096]);
});
