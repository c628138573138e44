import { readdirSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import * as t from '../../src/index.js';
import { attach, checkForLeaks, frame, later, liveCounts, offloaded, settle, take } from '../network/fixtures.js';

checkForLeaks();

function connected(options = {}, receiver = {}) {
  const cards = t.createPair(options);
  later(() => Promise.all(cards.map((card) => card.close())));
  return { cards, a: attach(cards[0].interface), b: attach(cards[1].interface, receiver) };
}

test('frames pass through outputPacket and inputPacket by number, later, in one batch', async () => {
  const received = [];
  const { cards, a, b } = connected({}, { input: (m) => received.push(m) && t.mbuf_freem(m) });
  const spies = [vi.spyOn(cards[0].controller, 'outputPacket'), vi.spyOn(cards[1].interface, 'inputPacket')];
  const sent = [frame(), frame(), offloaded(5000, 1000)];
  const { bytesCopied } = t.mbufPool.stats();
  for (const m of sent) a.link.output(m);
  expect(received).toEqual([]);
  await settle();
  expect([received, b.events, t.mbufPool.stats().bytesCopied]).toEqual([sent, ['done'], bytesCopied]);
  for (const spy of spies) expect(spy).toHaveBeenCalledTimes(3);
});

test('a full ring stalls the queue, which is bounded and restarts in order', async () => {
  const { cards, a, b } = connected();
  for (let i = 0; i < 1300; i++) a.link.output(frame(i & 0xff));
  expect([a.link.writable, cards[0].controller.getOutputQueue().getState()]).toEqual([false, t.kIOOQStateStalled]);
  await settle();
  expect(b.ids()).toEqual(Array.from({ length: 1280 }, (_, i) => i & 0xff));
  expect([a.events, cards[0].counters().drops]).toEqual([['drain'], { queueFull: 20 }]);
});

test.each([
  [[true, false], [1054, 1054, 554], 'unverified'],
  [[false, true], [1054, 1054, 554], 'unverified'],
  [[true, true], [2554], 'partial'],
])('with offloads %j a large segment arrives as %j', async (offload, lengths, checksum) => {
  const { a, b } = connected({ offload });
  a.link.output(offloaded(2500, 1000));
  await settle();
  expect(b.frames).toMatchObject(lengths.map((length) => ({ length, checksum })));
});

test('an ip pair has no addresses and no filter', async () => {
  const { cards, a, b } = connected({ type: 'ip', mtu: 68 });
  for (const length of [0, 1, 68, 69]) a.link.output(t.mbuf_allocpacket(length));
  await settle();
  expect([cards[0].name, cards[0].mac, a.link.type, a.link.address.length]).toEqual(['tun0', null, 'ip', 0]);
  expect([b.frames.map(({ length }) => length), cards[0].counters().drops]).toEqual([
    [1, 68],
    { tooShort: 1, tooLong: 1 },
  ]);
});

test("closing one end takes the other's link down, and accounts for what was on its way", () => {
  const { cards, a } = connected();
  const link = vi.fn();
  cards[0].on('link', link);
  for (let i = 0; i < 1000; i++) a.link.output(frame());
  cards[1].close();
  a.link.output(frame());
  expect([link.mock.calls, a.link.writable, a.events]).toEqual([[[false]], true, ['changed', 'drain']]);
  expect(cards.map((card) => card.counters().drops)).toEqual([{ linkDown: 745 }, { disabled: 256 }]);
});

test('a receiver may close both ends in the middle of a stalled transfer', async () => {
  const { cards, a } = connected({}, { input: (m) => take(m) && cards.map((card) => card.close()) });
  for (let i = 0; i < 1000; i++) a.link.output(frame());
  await settle();
  expect(cards.map((card) => card.counters().drops)).toEqual([{ queueFlushed: 744 }, { closed: 255 }]);
});

test.each([{ mtu: 67 }, { mtu: 65_522 }, { type: 'token ring' }, { offload: [true] }, { offload: 'yes' }])(
  '%j is refused',
  (options) => {
    expect(() => t.createPair(options)).toThrow(Object.keys(options)[0]);
  },
);

test('1,000 rounds of start, attach, traffic and terminate leave nothing behind', async () => {
  const counts = () => ({ ...liveCounts(), descriptors: readdirSync('/proc/self/fd').length });
  const before = counts();
  let received = 0;
  for (let round = 0; round < 1000; round++) {
    const cards = t.createPair({ offload: [true, round % 2 === 0] });
    const clients = cards.map((card) => attach(card.interface));
    clients[0].link.addMulticast(Buffer.from([1, 0, 0x5e, 0, 0, 1]));
    for (const { link } of clients) link.output(frame());
    while (clients.some(({ frames }) => frames.length === 0)) await settle();
    for (const { link } of clients) link.output(offloaded(3000, 1000));
    await Promise.all((round % 3 ? cards : cards.toReversed()).map((card) => card.close()));
    received += clients[0].frames.length + clients[1].frames.length;
  }
  expect([received, counts()]).toEqual([2000, before]);
});
