export { createStack, Stack, type StackCounters } from './Stack.js';
export type { TcpCounters } from './tcp/counters.js';
export { connectTls, createHttpAgent, createHttpsAgent, serveOn } from './tcp/node-http.js';
export type { TcpConnectOptions, TcpListenOptions, TcpServerOptions, TcpSocketOptions } from './tcp/options.js';
export { TcpServer } from './tcp/TcpServer.js';
export { TcpSocket } from './tcp/TcpSocket.js';
export type {
  InterfaceOptions,
  PingOptions,
  PingReply,
  RouteOptions,
  StackAddress,
  StackNeighbour,
  StackOptions,
  StackRoute,
} from './types.js';
export type { UdpBindOptions, UdpRemoteInfo, UdpSocketOptions } from './udp/types.js';
export { UdpSocket } from './udp/UdpSocket.js';
