import type { LookupOneOptions } from 'node:dns';

export type UdpSocketType = 'udp4' | 'udp6';

export interface UdpSocketOptions {
  type: UdpSocketType;
  /** Lets sockets that all set it bind the same address and port. */
  reuseAddr?: boolean;
  /** Keeps a `udp6` socket from IPv4. */
  ipv6Only?: boolean;
  recvBufferSize?: number;
  /** How many bytes may wait for a busy link. Default 16 MiB. */
  sendBufferSize?: number;
  /** Resolves host names. By default the stack's name servers do, or `dns.lookup` if it is to have none. */
  lookup?: (
    hostname: string,
    options: LookupOneOptions,
    callback: (error: Error | null, address: string, family: number) => void,
  ) => void;
  /** Closes the socket. */
  signal?: AbortSignal;
}

export interface UdpBindOptions {
  port?: number | undefined;
  address?: string | undefined;
  /** Accepted for `dgram`'s sake; a stack's sockets are never shared with a cluster. */
  exclusive?: boolean | undefined;
  /** Receives for unicast addresses that the stack does not own too. */
  anyAddress?: boolean;
  /** Receives for every port that no other socket takes too. */
  anyPort?: boolean;
  /** Receives only what comes by this interface, and sends broadcasts there. */
  interface?: string;
  /** Tells each datagram's `localAddress`, so that `reply` answers from the address that was asked. */
  localInfo?: boolean;
}

export interface UdpRemoteInfo {
  address: string;
  family: 'IPv4' | 'IPv6';
  port: number;
  size: number;
  /** Where the datagram was addressed; given to a socket bound with `anyAddress`, `anyPort` or `localInfo`. */
  localAddress?: string;
  localPort?: number;
}

export type UdpMessageListener = (message: Buffer, remote: UdpRemoteInfo) => void;
export type UdpMessage = string | ArrayBufferView | readonly (string | ArrayBufferView)[];
export type UdpSendCallback = (error: Error | null, bytes: number) => void;
