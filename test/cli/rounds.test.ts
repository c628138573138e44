import { expect, test } from 'vitest';
import { interleave, pairedRatio } from '../../src/cli/measure/rounds.js';

test('a ratio is taken within each round, and is within noise where its range includes 1', () => {
  expect(pairedRatio([2, 30, 400], [1, 10, 100])).toBe('3.00 (2.00–4.00)');
  expect(pairedRatio([9, 12, 13], [10, 10, 10])).toBe('1.20 (0.90–1.30), within noise');
});

test('subjects take turns, in an order that is reversed every round', async () => {
  let turn = 0;
  const samples = await interleave([{ name: 'a' }, { name: 'b' }], 3, [async () => ({ turn: ++turn })], () => {});
  expect(samples).toEqual({ a: { turn: [1, 4, 5] }, b: { turn: [2, 3, 6] } });
});
