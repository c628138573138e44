import { expect, test } from 'vitest';
import * as t from '../../src/index.js';
import { attach, checkForLeaks, frame, LINK_UP, open, settle } from '../network/fixtures.js';
import { chainOf, hex, PLAIN, pattern, segmentsOf } from '../offload/model.js';

checkForLeaks();

const TSO = t.kIONetworkFeaturePartialChecksum | t.kIONetworkFeatureTSOIPv4 | t.kIONetworkFeatureTSOIPv6;
const SEGMENTS = segmentsOf(PLAIN, pattern(3000), 1000);

function sendSegments(features = TSO) {
  const opened = open({ getFeatureSet: () => features });
  const { link } = attach(opened.netif);
  for (const segment of SEGMENTS) link.output(chainOf(segment));
  return { ...opened, link, lengths: () => opened.controller.sent.map(({ length }) => length) };
}

test.each([
  [TSO, [3066]],
  [t.kIONetworkFeaturePartialChecksum, [1066, 1066, 1066]],
])('with the features %i, three segments reach the driver as %j before the next turn', async (features, expected) => {
  const { lengths } = sendSegments(features);
  await null;
  expect(lengths()).toEqual(expected);
});

test("another client's frame does not overtake them", () => {
  const { netif, lengths } = sendSegments();
  attach(netif).link.output(frame());
  expect(lengths()).toEqual([3066, 60]);
});

test('they are sent before the card closes', async () => {
  const { card, lengths } = sendSegments();
  await card.close();
  expect(lengths()).toEqual([3066]);
});

test('they are a drop if the link goes down first', async () => {
  const { card, controller, lengths } = sendSegments();
  controller.setLinkStatus(LINK_UP & ~t.kIONetworkLinkActive);
  await settle();
  expect([lengths(), card.counters().drops]).toEqual([[], { linkDown: 1 }]);
});

test('what a frame stream writes is merged, and another reads the same frames', async () => {
  const cards = t.createPair();
  const [writer, reader] = cards.map((card) => t.createFrameStream(card.interface));
  for (const segment of SEGMENTS) writer.write(segment);
  expect(hex(await reader.take(3).toArray())).toEqual(hex(SEGMENTS));
  expect([writer.counters().outputPackets, cards[0].counters().outputPackets]).toEqual([3, 1]);
  await Promise.all(cards.map((card) => card.close()));
});
