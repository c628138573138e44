export type { IpCounts } from '../stack/ip/IpCounters.js';
export type { TcpCounters, TcpEvents } from '../stack/tcp/counters.js';
export type {
  PingOptions,
  PingReply,
  RouteOptions,
  StackAddress,
  StackInterface,
  StackInterfaceOptions,
  StackLease,
  StackNeighbour,
  StackOptions,
  StackRoute,
} from '../stack/types.js';
export type { RefusalCode } from '../wire/icmp.js';
export type { NameServers } from './dns/NameServers.js';
export type { IcmpMessageListener, IcmpRemoteInfo, IcmpSocket, IcmpSocketOptions } from './IcmpSocket.js';
export { connectHttp2, createHttpAgent, createHttpsAgent } from './node/clients.js';
export { redirectListen, serveOn } from './node/servers.js';
export { connectTls } from './node/tls.js';
export { createUndiciConnector, type UndiciConnector, type UndiciConnectorOptions } from './node/undici.js';
export { createStack, type Stack, type StackCounters } from './Stack.js';
export type {
  TcpConnectOptions,
  TcpDialOptions,
  TcpKeepAliveOptions,
  TcpListenOptions,
  TcpServerOptions,
  TcpSocketOptions,
} from './tcp/options.js';
export type { TcpRequest } from './tcp/TcpRequest.js';
export type { TcpServer } from './tcp/TcpServer.js';
export type { TcpSocket } from './tcp/TcpSocket.js';
export type {
  UdpBindOptions,
  UdpMessage,
  UdpMessageListener,
  UdpRemoteInfo,
  UdpSendCallback,
  UdpSocketOptions,
  UdpSocketType,
} from './udp/types.js';
export type { UdpSocket, UdpSocketEvents } from './udp/UdpSocket.js';
