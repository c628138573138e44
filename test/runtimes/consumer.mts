/** A strict user's program. It is compiled against each supported version of @types/node, and never run. */
import type dgram from 'node:dgram';
import type net from 'node:net';
import type { DeviceCard, Gateway, Stack, TcpServer, TcpSocket, UdpCard, UdpSocket } from '../../dist/index.js';

declare const [stack, gateway]: [Stack, Gateway];

export const socket: net.Socket = stack.connect(6379, '10.0.2.2');
export const server: net.Server = stack.createServer((accepted: net.Socket) => accepted.end());
export const datagrams: dgram.Socket = stack.createSocket('udp4');

// They are still what they were for a program that names our own types.
export const ours: [TcpSocket, TcpServer, UdpSocket] = [
  stack.connect(80, '10.0.2.2').on('ack', () => {}),
  stack.createServer().on('syn', () => {}),
  stack.createSocket('udp6').on('message', (_, remote) => remote.port),
];
ours[1].maxConnections = undefined;
gateway.setImpairment({ delay: '10ms' });
export const releasedIo = (card: DeviceCard | UdpCard): 'uring' | 'syscall' => card.io;
