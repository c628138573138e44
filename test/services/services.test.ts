import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { ManualClock, SERVICE_NAMES, startServices } from '../../src/index.js';
import { simulate, twoHosts } from '../sockets/hosts.js';

const listeners = (stack) => stack.counters().tcp.listeners + stack.counters().udpSockets;
const cookie = (letter) => Buffer.alloc(37, letter);

test('an unknown name or a busy port starts nothing', async () => {
  const { far } = await twoHosts();
  await expect(startServices(far, ['echo', 'ftp'])).rejects.toThrow(/"ftp"; choose from echo, discard/);
  far.createServer().listen(80);
  await expect(startServices(far, SERVICE_NAMES)).rejects.toMatchObject({ code: 'EADDRINUSE' });
  expect(listeners(far)).toBe(1);
});

test('closing ends the connections too, and may be repeated', async () => {
  const { near, far } = await twoHosts();
  const services = await startServices(far, [...SERVICE_NAMES, 'echo']);
  const client = near.connect(7, '10.0.0.2');
  client.write('x');
  await once(client, 'data');
  await Promise.all([services.close(), services.close(), once(client, 'close')]);
  expect(listeners(far)).toBe(0);
});

test('UDP echo does not answer another echo', async () => {
  const { near, far } = await twoHosts();
  await startServices(far, ['echo']);
  const heard = [];
  const sockets = [7, 4000].map((port) => near.createSocket('udp4', () => heard.push(port)).bind(port));
  for (const socket of sockets) socket.send('x', 7, '10.0.0.2');
  await once(sockets[1], 'message');
  expect(heard).toEqual([4000]);
});

test('UDP echo answers from the address that the client used', async () => {
  const { near, far } = await twoHosts();
  await far.addAddress('10.0.0.3/24');
  await startServices(far, ['echo']);
  const socket = near.createSocket('udp4');
  for (const address of ['10.0.0.2', '10.0.0.3']) {
    socket.send('x', 7, address);
    expect((await once(socket, 'message'))[1].address).toBe(address);
  }
});

test('iperf3 drops a message that is too long and a client that is silent, and is busy with eight tests', async () => {
  const clock = new ManualClock();
  const { near, far } = await twoHosts({ clock });
  await startServices(far, ['iperf3']);
  const say = (...parts) => {
    const socket = near.connect(5201, '10.0.0.2');
    socket.write(Buffer.concat(parts));
    return buffer(socket).then((reply) => [...reply]);
  };
  expect(await say(cookie('a'), Buffer.of(0, 1, 0, 1))).toEqual([9]);
  const replies = await simulate(clock, Promise.all([...'bcdefghij'].map((letter) => say(cookie(letter)))));
  expect(replies).toEqual([...Array(8).fill([9]), [255]]);
  expect(clock.now()).toBeLessThan(10_100);
});
