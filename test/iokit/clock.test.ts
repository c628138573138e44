import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { ManualClock, systemClock } from '../../src/base/clock.js';
import { withCode } from '../libkern/support.js';

describe('ManualClock', () => {
  test('fires timers by deadline and then by order of arming, as a sorted list would', () => {
    const step = fc.tuple(fc.constantFrom('arm', 'arm', 'arm', 'cancel', 'advance'), fc.nat(11), fc.nat(9));
    fc.assert(
      fc.property(fc.array(step, { maxLength: 80, size: 'max' }), (script) => {
        const clock = new ManualClock();
        const fired: number[][] = [];
        const timers = Array.from({ length: 12 }, (_, id) => clock.createTimer(() => fired.push([id, clock.now()])));
        const deadlines = new Map<number, number>();
        for (const [kind, id, time] of script) {
          if (kind === 'advance') {
            const due = [...deadlines].filter(([, at]) => at <= clock.now() + time).sort((a, b) => a[1] - b[1]);
            clock.advance(time);
            expect(fired.splice(0)).toEqual(due);
            for (const [done] of due) deadlines.delete(done);
          } else {
            deadlines.delete(id);
            if (kind === 'arm') deadlines.set(id, clock.now() + time * 3);
            timers[id][kind](time * 3);
          }
          expect([clock.pendingTimers, timers[id].armed]).toEqual([deadlines.size, deadlines.has(id)]);
        }
      }),
      { seed: 2000, numRuns: 100 },
    );
  });

  test('a timer can arm itself again, and a bad delay means none', () => {
    const clock = new ManualClock();
    const times: number[] = [];
    const delays = [4, -1, Number.NaN];
    const timer = clock.createTimer(
      () => times.push(clock.now()) <= delays.length && timer.arm(delays[times.length - 1]),
    );
    timer.arm(1);
    clock.advance(10);
    expect([times, clock.now()]).toEqual([[1, 5, 5, 5], 10]);
  });

  test.each([-1, Number.NaN, Number.POSITIVE_INFINITY])('does not advance by %s', (time) => {
    expect(() => new ManualClock().advance(time)).toThrow(withCode('ERR_OUT_OF_RANGE'));
  });
});

describe('systemClock', () => {
  test('fires in order and never early, and not after cancel', async () => {
    const start = systemClock.now();
    const fired: [number, boolean][] = [];
    const timers = [1, 2, 6, 3].map((delay) => {
      const timer = systemClock.createTimer(() => fired.push([delay, systemClock.now() - start >= delay]));
      return { timer, delay };
    });
    for (const { timer, delay } of timers.toSorted((a, b) => a.delay - b.delay)) timer.arm(delay);
    timers[1].timer.cancel();
    await vi.waitUntil(() => fired.length === 3, { timeout: 30_000 });
    expect(fired).toEqual([
      [1, true],
      [3, true],
      [6, true],
    ]);
  });

  test('only an armed foreground timer keeps the process alive', () => {
    const timeouts = () => process.getActiveResourcesInfo().filter((type) => type === 'Timeout').length;
    const before = timeouts();
    const [background, foreground] = [true, false].map((background) =>
      systemClock.createTimer(() => {}, { background }),
    );
    background.arm(60_000);
    expect(timeouts()).toBe(before);
    foreground.arm(2 ** 40);
    expect(timeouts()).toBe(before + 1);
    foreground.cancel();
    expect(timeouts()).toBe(before);
    background.cancel();
  });
});
