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

if (role === 'link') {
  // Without offloads, the devices' counters show the bytes of the wire.
  const cards = await Promise.all(['near', 'far'].map((name) => openTap({ name, offload: false })));
  const interfaces = cards.map((card) => card.interface);
  createBridge(interfaces, { impairment: JSON.parse(args[0]) });
  console.log('ready');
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
  const serve = (socket: Duplex) => transfer(socket, way === 'send', Number(seconds));
  await once((stack === null ? net.createServer(serve) : stack.createServer(serve)).listen(80), 'listening');
  console.log('ready');
}
