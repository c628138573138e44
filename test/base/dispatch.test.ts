import { expect, test, vi } from 'vitest';
import { inNextTurn, runWork, Work } from '../../src/base/dispatch.js';
import { settle } from '../iokit/support.js';

function recorded() {
  const log: string[] = [];
  const [a, b] = ['a', 'b'].map((name) => new Work(() => log.push(name)));
  return { log, a, b };
}

test('raised work runs once, in order, in a microtask', async () => {
  const { log, a, b } = recorded();
  for (const work of [b, a, b]) work.raise();
  expect(log).toEqual([]);
  await null;
  expect(log).toEqual(['b', 'a']);
});

test('runWork runs what its action raised before it returns, and a nested call waits for the outer', () => {
  const { log, a } = recorded();
  runWork(() => {
    runWork(() => a.raise());
    log.push('outer');
  });
  expect(log).toEqual(['outer', 'a']);
});

test('work that throws loses none of the rest', async () => {
  const { log, a } = recorded();
  const broken = new Work(() => JSON.parse(''));
  expect(() =>
    runWork(() => {
      broken.raise();
      a.raise();
    }),
  ).toThrow(SyntaxError);
  await settle();
  expect(log).toEqual(['a']);
});

test.each<[string, (work: Work) => void]>([
  ['directly', (work) => work.raise()],
  ['through a microtask', (work) => queueMicrotask(() => work.raise())],
])('work that raises itself %s lets the event loop turn', async (_, again) => {
  const ROUNDS = 20_000;
  let runs = 0;
  const work = new Work(() => ++runs < ROUNDS && again(work));
  work.raise();
  await settle();
  expect(runs).toBeLessThan(ROUNDS);
  await vi.waitUntil(() => runs === ROUNDS, { timeout: 30_000 });
});

test('work that is raised after inNextTurn waits behind its action', async () => {
  const order = [];
  await new Promise((resolve) => {
    runWork(() => {
      inNextTurn(() => order.push('event'));
      new Work(() => resolve(order.push('work'))).raise();
    });
  });
  expect(order).toEqual(['event', 'work']);
});
