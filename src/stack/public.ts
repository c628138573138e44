export { createStack, Stack, type StackCounters } from './Stack.js';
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
