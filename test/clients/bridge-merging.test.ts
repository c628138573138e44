import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { createBridge } from '../../src/clients/bridge/Bridge.js';
import { createFrameStream } from '../../src/clients/frames/FrameStream.js';
import { chainOf, hex, PLAIN, pattern, segmentsOf } from '../offload/model.js';
import { openPair } from './pair.js';

test.each([
  [[false, true], undefined, 1],
  [[false, true, true], undefined, 1],
  [[false, true, false], undefined, 1],
  [[false, false], undefined, 10],
  [[true, false], undefined, 10],
  [[true, true], undefined, 1],
  [[false, true], {}, 1],
])('with offloads %j and impairment %j, ten segments leave as %i packets', async (offloads, impairment, count) => {
  const pairs = offloads.map((offload) => openPair({ offload }));
  createBridge(
    pairs.map(({ cards }) => cards[1].interface),
    { impairment },
  );
  const received = createFrameStream(pairs[1].cards[0].interface).take(10).toArray();
  const sent = segmentsOf(PLAIN, pattern(10_000), 1000);
  for (const frame of sent) pairs[0].link.output(chainOf(frame));
  expect(hex(await received)).toEqual(hex(sent));
  await nextTurn();
  expect(pairs[1].cards[1].counters().outputPackets).toBe(count);
});
