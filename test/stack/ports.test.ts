import { expect, test } from 'vitest';
import { chooseEphemeralPort } from '../../src/stack/ports.js';

test("each port of Linux's range is tried once, and then there is none", () => {
  const tried = [];
  expect(chooseEphemeralPort((port) => tried.push(port) < 0)).toBe(0);
  expect(tried.sort((a, b) => a - b)).toEqual(Array.from({ length: 61_000 - 32_768 }, (_, i) => 32_768 + i));
});

test('the choice varies, and finds the last free port', () => {
  expect(new Set(Array.from({ length: 20 }, () => chooseEphemeralPort(() => true))).size).toBeGreaterThan(10);
  expect(chooseEphemeralPort((port) => port === 40_000)).toBe(40_000);
});
