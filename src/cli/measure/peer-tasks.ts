/** What a Peer can do with Linux's own sockets. Every number in a task's arguments is a time in seconds. */
import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { hostAddress } from '../../drivers/tap/options.js';
import { addAddress, setLinkUp } from '../../linux/links.js';
import { probeDevice } from './probe.js';

const ECHO = 7;
const DISCARD = 9;
const CHARGEN = 19;
const block = Buffer.alloc(256 * 1024, 'tapkit');
/** With its UDP, IP and Ethernet headers, a frame of 64 bytes. */
const smallPayload = Buffer.alloc(22);

function sendForever(socket: Socket): void {
  const send = (error?: Error | null) => error || socket.write(block, send);
  send();
}

async function connectUdp(host: string, port: number): Promise<UdpSocket> {
  const socket = createSocket('udp4');
  socket.connect(port, host);
  await once(socket, 'connect');
  return socket;
}

/** Lets a new connection run for a time, and returns the bytes that `count` shows by then. */
async function transfer(socket: Socket, seconds: number, count: () => number): Promise<Transfer> {
  await once(socket, 'connect');
  const start = performance.now();
  await Promise.race([sleep(seconds * 1000), once(socket, 'close')]);
  const result = { bytes: count(), seconds: (performance.now() - start) / 1000 };
  socket.resetAndDestroy();
  return result;
}

export interface Transfer {
  bytes: number;
  seconds: number;
}

export const peerTasks = {
  /** An answer also shows that the process is in its namespace. */
  pid: (): number => process.pid,

  probeDevice,

  configure(device: string, cidr: string): void {
    setLinkUp(device, true);
    addAddress(device, hostAddress(cidr));
  },

  /** Serves chargen over TCP, and echo over UDP. */
  async serve(): Promise<void> {
    const chargen = createServer((socket) => sendForever(socket.on('error', () => {}))).listen(CHARGEN, '0.0.0.0');
    const echo = createSocket('udp4', (message, from) => echo.send(message, from.port, from.address)).bind(ECHO);
    await Promise.all([once(chargen, 'listening'), once(echo, 'listening')]);
  },

  download(host: string, seconds: number): Promise<Transfer> {
    const socket = connect({
      host,
      port: CHARGEN,
      onread: { buffer: Buffer.alloc(block.length), callback: () => true },
    });
    return transfer(socket, seconds, () => socket.bytesRead);
  },

  upload(host: string, seconds: number): Promise<Transfer> {
    const socket = connect({ host, port: DISCARD }, () => sendForever(socket));
    return transfer(socket, seconds, () => socket.bytesWritten);
  },

  /** Nothing listens for them, which leaves the processors to the sender and the bridge. */
  async sendSmallFrames(host: string, seconds: number): Promise<void> {
    const socket = (await connectUdp(host, DISCARD)).on('error', () => {});
    for (const end = performance.now() + seconds * 1000; performance.now() < end; await nextTurn()) {
      for (let count = 0; count < 512; count++) socket.send(smallPayload);
    }
    socket.close();
  },

  /** In microseconds. */
  async roundTrips(host: string, seconds: number): Promise<{ median: number; p99: number }> {
    const socket = await connectUdp(host, ECHO);
    const times: number[] = [];
    for (const end = performance.now() + seconds * 1000; times.length === 0 || performance.now() < end; ) {
      const start = performance.now();
      socket.send(smallPayload);
      await once(socket, 'message');
      times.push((performance.now() - start) * 1000);
    }
    socket.close();
    times.sort((a, b) => a - b);
    return { median: times[times.length >> 1], p99: times[Math.floor(times.length * 0.99)] };
  },
};

export type PeerTasks = typeof peerTasks;
