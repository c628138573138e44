/** At each bound the result is a counted refusal or an eviction. */
import { expect, test } from 'vitest';
import { mbufPool } from '../../src/index.js';
import { pattern, SERVER, startLab } from './lab.js';
import { datagram, syn } from './packets.js';

/** Sends one packet for each number, in batches that the link's queue holds. */
async function flood(lab, count, packetOf) {
  for (let i = 0; i < count; i++) {
    lab.inject(packetOf(i));
    if (i % 100 === 99) await lab.settle();
  }
  await lab.settle();
}

test('a table full of connections refuses the next', async () => {
  const lab = await startLab({ maxFlows: 1 });
  expect([await lab.attempt(), await lab.attempt()]).toEqual(['connected', 'ECONNREFUSED']);
  expect(lab.reasons()).toEqual(['tooManyFlows']);
});

test.each([
  ['the backlog', 4096, {}, () => {}],
  ['the table', 100, { maxFlows: 100 }, () => {}],
  ['the descriptors', 100, {}, (host) => Object.assign(host, { descriptors: 100 })],
])('when SYNs fill %s, those that the guest no longer repeats give way', async (_, count, options, setUp) => {
  const lab = await startLab({ maxFlows: 10_000, ...options, setUp });
  lab.host.onConnect = (stream) => stream.port === 80 && stream.accept();
  const patient = lab.dial(81);
  await flood(lab, count - 1, (i) => syn(1000 + i, SERVER[4], 81));
  await lab.wait(2000, 8);
  expect(await lab.attempt(80)).toBe('connected');
  expect(lab.gateway.counters().flows).toMatchObject({ open: 2, reasons: { abandoned: count - 1 } });
  lab.host.streams.find(({ isOpen }) => isOpen).accept();
  await lab.until(() => patient.isConnected);
});

test('a backlog of SYNs that are all still wanted drops the next, and counts it', async () => {
  const lab = await startLab({ maxFlows: 10_000 });
  lab.host.onConnect = () => {};
  await flood(lab, 4100, (i) => syn(1000 + i, SERVER[4], 81));
  expect(lab.gateway.counters()).toMatchObject({ flows: { open: 4096 }, stack: { drops: { tcpBacklogFull: 4 } } });
});

test('resets at any point of the handshake leave no flow, connection or socket', async () => {
  const lab = await startLab({ policy: ({ id }) => id % 2 === 0 || Promise.resolve(true) });
  for (let i = 0; i < 120; i++) {
    lab.host.onConnect = (stream) => i % 5 < 3 && stream.accept();
    lab.inject(syn(1000 + i, SERVER[4], 80));
    if (i % 3 > 0) await (i % 3 === 1 ? null : lab.settle());
    lab.inject(syn(1000 + i, SERVER[4], 80, true));
    await lab.settle();
  }
  const { flows, stack } = lab.gateway.counters();
  expect({ flows: flows.open, connections: stack.tcp.connections, sockets: lab.host.open }).toEqual({
    flows: 0,
    connections: 0,
    sockets: 0,
  });
  expect(flows.allowed).toBeGreaterThanOrEqual(40);
});

test('guests that read nothing leave their data in the kernel, and hold no mbufs', async () => {
  const lab = await startLab();
  for (let i = 0; i < 50; i++) {
    const [near, far] = await lab.connect();
    near.socket.pause();
    far.send(Buffer.alloc(1e6));
  }
  await lab.wait(1000);
  expect(lab.gateway.counters().stack.tcp.bufferedBytes).toBeLessThan(50 * 5000);
  expect(mbufPool.stats().inUse.largeClusters).toBe(0);
});

test('guests that acknowledge nothing hold at most half of the pool, and about 64 MiB', async () => {
  const lab = await startLab();
  const ends = [];
  for (let i = 0; i < 1200; i++) ends.push(lab.dial());
  await lab.until(() => ends.every(({ isConnected }) => isConnected));
  lab.setLink(false);
  for (const stream of lab.host.streams) stream.send(pattern(65_000));
  await lab.settle();
  expect(mbufPool.stats().inUse.largeClusters).toBeLessThanOrEqual(256);
  expect(lab.gateway.counters().stack.tcp.bufferedBytes).toBeLessThan((64 << 20) + 70_000 + 1200 * 2500);
  lab.setLink(true);
  await lab.until(() => ends.every(({ socket }) => socket.bytesRead === 65_000));
  const expected = pattern(65_000);
  expect(ends.filter(({ got }) => !got.equals(expected))).toEqual([]);
});

test.each([
  ['the table', { maxFlows: 50 }, {}, 50],
  ["a quarter of the machine's ports", {}, { ephemeralPorts: 200 }, 50],
  ['the descriptors', {}, { descriptors: 60 }, 45],
  ['the ports that are left', {}, { descriptors: 60, shortage: 'EADDRINUSE' }, 45],
])('when UDP sockets outnumber %s, the idlest are evicted, and TCP still works', async (_, options, machine, most) => {
  const lab = await startLab({ ...options, setUp: (host) => Object.assign(host, machine) });
  const busy = await lab.udp();
  for (let i = 0; i < 200; i++) {
    await busy.say('busy');
    lab.inject(datagram(1000 + i, SERVER[4], 53, 'once'));
  }
  await lab.settle();
  const { sockets } = lab.host;
  expect({ busy: sockets[0].sent.length, opened: sockets.length }).toEqual({ busy: 200, opened: 201 });
  expect(lab.host.open).toBeLessThanOrEqual(most);
  expect(lab.gateway.counters().flows.reasons).toEqual({ evicted: 201 - lab.host.open });
  expect(await lab.attempt()).toBe('connected');
});

test('a connection that finds no descriptor takes those of idle UDP sockets, or else is refused', async () => {
  const lab = await startLab({ setUp: (host) => Object.assign(host, { descriptors: 1 }) });
  await (await lab.udp()).say('x');
  expect([await lab.attempt(), await lab.attempt()]).toEqual(['connected', 'EHOSTUNREACH']);
  expect(lab.reasons()).toEqual(['evicted', 'EMFILE']);
});

test('datagrams that wait for the policy are bounded, and their room is given back', async () => {
  const answers = [];
  const lab = await startLab({ policy: () => new Promise((resolve) => answers.push(resolve)) });
  // A datagram is charged 1,024 bytes, so 256 fit a flow, and 64 full flows take all the room.
  const burst = (port, count) => flood(lab, count, () => datagram(port, SERVER[4], 53, 'x'.repeat(768)));
  for (let port = 1000; port < 1065; port++) await burst(port, port === 1000 ? 260 : 256);
  expect(lab.gateway.counters().drops).toEqual({ undecidedQueueFull: 4 + 256 });
  for (const answer of answers.splice(0)) answer(true);
  await lab.settle();
  await burst(2000, 10);
  answers[0](true);
  await lab.settle();
  expect(lab.host.sockets.map(({ sent }) => sent.length)).toEqual([...Array(64).fill(256), 0, 10]);
});

test('a peer that writes from ever new ports opens only so many flows', async () => {
  const lab = await startLab();
  const { say, heard } = await lab.udp();
  await say('hello');
  for (let port = 1000; port < 1300; port++) lab.host.sockets[0].receive('x', SERVER[4], port);
  await say('answer', 1000);
  lab.host.sockets[0].receive('x', SERVER[4], 2000);
  await lab.settle();
  expect({ heard: heard.length, drops: lab.gateway.counters().drops }).toEqual({
    heard: 257,
    drops: { tooManyUnanswered: 44 },
  });
});
