// Tests whether a Redis client survives latency, outages and a reset. It needs redis-server.
// Run it with `npx vitest run --root examples/faults`.
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { inCommand, inThisProcess, startRedis } from './setups.js';

describe.each([
  ['in a spawned command', inCommand],
  ['in this process', inThisProcess],
])('a client %s', (_, connect) => {
  let server, gateway, redis, close;
  beforeAll(async () => {
    server = await startRedis();
  });
  beforeEach(async () => {
    ({ gateway, redis, close } = await connect(server.port, { commandTimeout: 3000 }));
    await redis('flushall');
  });
  afterEach(async () => {
    gateway.setImpairment(null);
    await close();
  });
  afterAll(() => server.stop());

  test('gets its answer from a slow server', async () => {
    gateway.setImpairment({ delay: '100ms' }); // each way
    const start = performance.now();
    expect(await redis('incr', 'visits')).toBe(1);
    expect(performance.now() - start).toBeGreaterThanOrEqual(200);
  });

  test('survives an outage, and its command runs once', async () => {
    gateway.setImpairment({ loss: '100%' }, { to: `localhost:${server.port}` });
    const answer = redis('incr', 'visits');
    await vi.waitUntil(() => gateway.counters().impairment.some(({ drops }) => drops.loss > 0));
    gateway.setImpairment(null);
    expect([await answer, await redis('get', 'visits')]).toEqual([1, '1']);
  });

  test('times out when the answers are lost, although its command has run', { timeout: 30_000 }, async () => {
    gateway.setImpairment({ loss: '100%' }, { direction: 'in' });
    await expect(redis('incr', 'visits')).rejects.toThrow('Command timed out');
    gateway.setImpairment(null);
    await vi.waitFor(async () => expect(await redis('get', 'visits')).toBe('1'), { timeout: 20_000 });
  });

  test('connects again after a reset', async () => {
    const before = await redis('client', 'id');
    gateway.reset(gateway.flows()[0]);
    expect(await redis('client', 'id')).toBeGreaterThan(before);
  });
});
