/** Two whole stacks in memory. */
import { once } from 'node:events';
import { expect, onTestFinished } from 'vitest';
import { createBridge, createPair, createStack, mbufPool } from '../../src/index.js';

/** Stacks at 10.0.0.1 and fd00::1, and at 10.0.0.2 and fd00::2. With an impairment there is a bridge between them. */
export async function twoHosts({ impairment, clock, ...link } = {}) {
  const cards = createPair({ ...link, clock });
  const parts = [];
  if (impairment) {
    cards.push(...createPair({ ...link, clock }));
    parts.push(createBridge([cards[1].interface, cards[2].interface], { impairment, clock }));
  }
  const attach = (card, n) =>
    createStack(card.interface, { addresses: [`10.0.0.${n}/24`, `fd00::${n}/64`], dadWait: 0, clock });
  const [near, far] = await Promise.all([attach(cards[0], 1), attach(cards.at(-1), 2)]);
  onTestFinished(async () => {
    await Promise.all([near, far, ...parts, ...cards].map((part) => part.close()));
    expect(mbufPool.stats().inUse.mbufs).toBe(0);
  });
  return { near, far, cards, bridge: parts[0] };
}

/** Resolves to the two ends of a connection. */
export async function connectedPair({ near, far }, options = {}, host = '10.0.0.2') {
  const server = far.createServer(options).listen(0);
  const client = near.connect({ ...options, port: server.address().port, host });
  const [[accepted]] = await Promise.all([once(server, 'connection'), once(client, 'connect')]);
  server.close();
  return [client, accepted];
}

/** Runs simulated time until the promise settles, for ten minutes at most. */
export async function simulate(clock, promise) {
  let settled = false;
  const stop = () => {
    settled = true;
  };
  promise.then(stop, stop);
  for (const end = clock.now() + 600_000; !settled; await new Promise(setImmediate)) {
    if (clock.now() > end) throw new Error('Ten simulated minutes were not enough');
    clock.advance(2);
  }
  return promise;
}
