/** Draining with a guest that is asked on the wire. test/system/gateway/drain.test.ts has a command's namespace. */
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { pattern, SERVER, startLab } from './lab.js';

const NOTHING = { flows: 0, bytes: 0 };

/** Starts to drain. `run` moves the clock, and lets the drain's own polls happen, until it is over or `time` has passed. */
function startDrain(lab) {
  const drain = { result: null, startedAt: lab.clock.now() };
  lab.gateway.drain().then((result) => Object.assign(drain, { result }));
  drain.run = async (time, step = time / 20) => {
    for (const end = lab.clock.now() + time; drain.result === null && lab.clock.now() < end; await sleep(1)) {
      await lab.wait(step, 4);
    }
    return drain.result;
  };
  return drain;
}

test('an idle gateway, an idle flow and a peer that goes on sending hold nothing up', async () => {
  const lab = await startLab({ impairment: { delay: '50ms' } });
  expect(await startDrain(lab).run(1000, 10)).toEqual(NOTHING);
  await lab.connect();
  await (await lab.udp()).say('play');
  await lab.until(() => lab.host.sockets.length === 1);
  const stream = lab.clock.createTimer(() => {
    lab.host.sockets[0].receive('a frame', SERVER[4], 53);
    stream.arm(20);
  });
  stream.arm(0);
  expect(await startDrain(lab).run(1000, 10)).toEqual(NOTHING);
  stream.cancel();
});

test.each([1, 2, 3])('uploads arrive whole over a slow and lossy link (seed %i)', async (seed) => {
  const lab = await startLab({ impairment: { rate: '1mbit', loss: '5%', seed } });
  const ends = [];
  for (let i = 0; i < 10; i++) ends.push(await lab.connect());
  for (const [near] of ends) near.socket.write(pattern(10_000));
  expect(await startDrain(lab).run(29_000, 50)).toEqual(NOTHING);
  expect(ends.map(([, far]) => far.got.length)).toEqual(Array(10).fill(10_000));
});

test('it waits for a host that is busy, and after 30 s says what was not delivered', async () => {
  const lab = await startLab();
  const ends = [await lab.connect(), await lab.connect(), await lab.connect()];
  for (const [near, far] of ends) far.pause() && near.socket.end(pattern(100_000));
  const drain = startDrain(lab);
  expect(await drain.run(29_000)).toBe(null);
  ends[0][1].resume();
  ends[1][1].take(40_000);
  expect(await drain.run(2000)).toEqual({ flows: 2, bytes: 160_000 });
});

test('closing the gateway ends the wait, and counts what is lost', async () => {
  const lab = await startLab();
  const [near, far] = await lab.connect();
  far.pause();
  near.socket.write(pattern(100_000));
  await lab.settle();
  const drained = lab.gateway.drain();
  await lab.gateway.close();
  expect(await drained).toEqual({ flows: 1, bytes: 100_000 });
  expect({ ending: far.ending, counted: lab.gateway.counters().undelivered }).toEqual({
    ending: 'reset',
    counted: { flows: 1, bytes: 100_000 },
  });
});

test.each([
  ['a last short message', 'ECONNRESET', 24, NOTHING],
  ['an upload', 'ECONNRESET', 5000, { flows: 1, bytes: 5000 }],
  ['a last short message', 'ETIMEDOUT', 24, { flows: 1, bytes: 24 }],
])('%s that meets %s while draining gives the right count', async (_, code, length, result) => {
  const lab = await startLab();
  const [near, far] = await lab.connect();
  far.pause();
  near.socket.write(pattern(length));
  await lab.settle();
  const drain = startDrain(lab);
  far.fail(code);
  expect(await drain.run(1000)).toEqual(result);
});

test('it waits for a serve function that reads late, and not for one that has answered without reading', async () => {
  const sockets = {};
  const serve = (socket) => Object.assign(sockets, { [socket.localPort]: socket });
  const lab = await startLab({ policy: () => ({ serve }) });
  for (const port of [80, 81]) (await lab.connect(port))[0].socket.end(pattern(port === 80 ? 300_000 : 100));
  sockets[81].end('answer');
  const drain = startDrain(lab);
  expect(await drain.run(10_000)).toBe(null);
  const reading = sockets[80].toArray();
  expect(await drain.run(5000)).toEqual(NOTHING);
  await lab.gateway.close();
  expect(Buffer.concat(await reading).length).toBe(300_000);
});

test('it waits for the policy to decide on a datagram', async () => {
  const answers = [];
  const lab = await startLab({ policy: () => new Promise((resolve) => answers.push(resolve)) });
  await (await lab.udp()).say('last');
  const drain = startDrain(lab);
  expect(await drain.run(1000)).toBe(null);
  answers[0](true);
  expect(await drain.run(1000)).toEqual(NOTHING);
  expect(lab.host.sockets[0].sent).toMatchObject([{ text: 'last' }]);
});
