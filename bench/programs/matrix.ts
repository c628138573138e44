/** The programs of matrix.ts: one server, on Linux or on the stack; the link; and a client, on Linux. */
import { once } from 'node:events';
import net from 'node:net';
import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { createBridge, createStack, openTap } from 'tapkit';

const [role, ...args] = process.argv.slice(2);
const block = Buffer.alloc(64 * 1024, 'tapkit');

function flood(socket: Duplex): void {
  const pump = () => {
    while (socket.write(block));
  };
  socket.on('drain', pump);
  pump();
}

/** The bytes that arrive within `seconds`. */
async function count(socket: Duplex, seconds: number): Promise<number> {
  let bytes = 0;
  socket.on('data', (chunk: Buffer) => {
    bytes += chunk.length;
  });
  await sleep(seconds * 1000);
  return bytes;
}

/** Whichever end receives prints its count. */
async function transfer(socket: Duplex, sends: boolean, seconds: number): Promise<void> {
  socket.on('error', () => {});
  if (sends) flood(socket);
  else console.log(await count(socket, seconds));
}

const [REQUEST_BYTES, RESPONSE_BYTES] = [200, 4000];
const [CONNECTIONS, REQUESTS_EACH] = [100, 30];

/** Calls `then` each time that another `length` bytes have arrived. */
function onEvery(socket: Duplex, length: number, then: () => void): void {
  let bytes = 0;
  socket.on('data', (chunk: Buffer) => {
    for (bytes += chunk.length; bytes >= length; bytes -= length) then();
  });
}

function answer(socket: Duplex): void {
  socket.on('error', () => {});
  onEvery(socket, REQUEST_BYTES, () => socket.write(block.subarray(0, RESPONSE_BYTES)));
}

/** Sends requests on one connection, one after another. Resolves to the milliseconds that each took. */
async function ask(address: string): Promise<number[]> {
  const socket = net.connect({ port: 80, host: address, noDelay: true });
  await once(socket, 'connect');
  onEvery(socket, RESPONSE_BYTES, () => socket.emit('response'));
  const times: number[] = [];
  while (times.length < REQUESTS_EACH) {
    const start = performance.now();
    socket.write(block.subarray(0, REQUEST_BYTES));
    await once(socket, 'response');
    times.push(performance.now() - start);
  }
  return times;
}

if (role === 'link') {
  // Without offloads, the devices' counters show the bytes of the wire.
  const cards = await Promise.all(['near', 'far'].map((name) => openTap({ name, offload: false })));
  const interfaces = cards.map((card) => card.interface);
  createBridge(interfaces, { impairment: JSON.parse(args[0]) });
  console.log('ready');
} else if (role === 'asker') {
  const each = await Promise.all(Array.from({ length: CONNECTIONS }, () => ask(args[0])));
  const times = each.flat().sort((a, b) => a - b);
  const mean = times.reduce((sum, time) => sum + time) / times.length;
  console.log(JSON.stringify({ mean, tail: times[Math.floor(times.length * 0.99)] }));
} else if (role === 'client') {
  const [address, way, seconds] = args;
  const socket = net.connect(80, address);
  await once(socket, 'connect');
  await transfer(socket, way === 'send', Number(seconds));
} else {
  const [address, way, seconds, gateway] = args;
  const card = role === 'stack' ? await openTap({ name: 'stack' }) : null;
  const stack =
    card && (await createStack(card.interface, { addresses: [`${address}/24`], gateway, linkLocal: false }));
  const serve = (socket: Duplex) =>
    way === 'answer' ? answer(socket) : transfer(socket, way === 'send', Number(seconds));
  const options = { noDelay: way === 'answer' };
  await once(
    (stack === null ? net.createServer(options, serve) : stack.createServer(options, serve)).listen(80),
    'listening',
  );
  console.log('ready');
}
