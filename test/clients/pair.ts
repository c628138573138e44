import { expect, onTestFinished } from 'vitest';
import { createPair } from '../../src/drivers/pair/pair.js';
import { mbuf_freem } from '../../src/mbuf/mbuf.js';
import { mbufPool } from '../../src/mbuf/pool.js';
import { pattern } from '../offload/model.js';

/** Two joined cards, and a link that sends from the first. They close with the test, and must leave no mbuf behind. */
export function openPair(options = {}) {
  const cards = createPair(options);
  const link = cards[0].interface.attachClient({ input: mbuf_freem, detached() {} }, 'Test');
  onTestFinished(async () => {
    await Promise.all(cards.map((card) => card.close()));
    expect(mbufPool.stats().inUse.mbufs).toBe(0);
  });
  return { cards, link };
}

/** A broadcast of the experimental EtherType. */
export function frameOf(length, seed = 0) {
  return pattern(length, seed).fill('ffffffffffff02000000000188b5', 0, 14, 'hex');
}
