/** A stack with servers, and clients on its link, on one simulated clock. */
import { expect, onTestFinished } from 'vitest';
import { createBridge, createPair, createStack, ManualClock, mbufPool } from '../../src/index.js';

export async function createLink() {
  const clock = new ManualClock();
  const bridge = createBridge([], { clock });
  const parts = [bridge];
  const link = {
    clock,
    /** A card on the link. `far` is its port on the bridge. */
    plug() {
      const [card, far] = createPair({ clock });
      parts.push(card, far);
      bridge.add(far.interface);
      return Object.assign(card, { far });
    },
    async join(options, card = link.plug()) {
      const stack = await createStack(card.interface, { clock, dadWait: 0, ...options });
      parts.unshift(stack);
      return stack;
    },
    /** Lets this many seconds pass, in `steps`. */
    async pass(seconds, steps = seconds) {
      for (let i = 0; i < steps; i++) {
        clock.advance((1000 * seconds) / steps);
        for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
      }
    },
  };
  onTestFinished(async () => {
    for (const part of parts) await part.close();
    expect([mbufPool.stats().inUse.mbufs, clock.pendingTimers]).toEqual([0, 0]);
  });
  return Object.assign(link, { server: await link.join({ addresses: ['10.0.0.1/24', 'fd00::1/64'] }) });
}
