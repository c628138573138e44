import type { LookupOneOptions } from 'node:dns';

/**
 * The address family of a UDP socket. A `udp6` socket also serves IPv4, as `::ffff:a.b.c.d`, unless it is `ipv6Only`.
 */
export type UdpSocketType = 'udp4' | 'udp6';

/** The options of `stack.createSocket`, which follow those of `dgram.createSocket`. */
export interface UdpSocketOptions {
  /** The socket's address family. */
  type: UdpSocketType;
  /**
   * Whether the socket may share its address and port with other sockets that also set this option.
   * @defaultValue false
   */
  reuseAddr?: boolean;
  /**
   * Whether a `udp6` socket is restricted to IPv6, so that it neither sends nor receives IPv4.
   * @defaultValue false
   */
  ipv6Only?: boolean;
  /**
   * The number of bytes that `getRecvBufferSize` reports. It has no other effect.
   * @defaultValue 212,992
   */
  recvBufferSize?: number;
  /**
   * The number of bytes that may wait for a full link or an unresolved neighbour.
   * @defaultValue 16 MiB
   */
  sendBufferSize?: number;
  /**
   * The function that resolves host names, with the signature of `dns.lookup`.
   * @defaultValue The stack's own resolver if the stack has the option `dhcp`, `slaac` or `dns`, and otherwise
   * `dns.lookup`.
   */
  lookup?: (
    hostname: string,
    options: LookupOneOptions,
    callback: (error: Error | null, address: string, family: number) => void,
  ) => void;
  /**
   * Closes the socket when it is aborted.
   * @defaultValue No signal.
   */
  signal?: AbortSignal;
}

/** The options of a UDP socket's `bind` and `bindSync` methods. */
export interface UdpBindOptions {
  /**
   * The local port. For 0, the stack chooses a random free port from 32768 to 60999.
   * @defaultValue 0
   */
  port?: number | undefined;
  /**
   * The local address, or a host name that resolves to it.
   * @defaultValue All of the stack's addresses.
   */
  address?: string | undefined;
  /**
   * Accepted for compatibility with `dgram`, and ignored. A stack's sockets are never shared with cluster workers.
   * @defaultValue false
   */
  exclusive?: boolean | undefined;
  /**
   * Whether the socket also receives datagrams for unicast addresses that the stack does not own.
   * @defaultValue false
   */
  anyAddress?: boolean;
  /**
   * Whether the socket also receives datagrams for every port on which no other socket accepts them.
   * @defaultValue false
   */
  anyPort?: boolean;
  /**
   * The name of the only interface to receive from. Broadcast and multicast datagrams are sent on it too.
   * @defaultValue All interfaces.
   */
  interface?: string;
  /**
   * Whether each `message` event includes `localAddress` and `localPort`, so that `reply` answers from the address that
   * the client sent to. `anyAddress` and `anyPort` turn this on too.
   * @defaultValue false
   */
  localInfo?: boolean;
}

/** The sender and size of a received datagram, as in `dgram`, and optionally its destination. */
export interface UdpRemoteInfo {
  /** The sender's address. A link-local address includes its zone, as in `fe80::1%tap0`. */
  address: string;
  /** The socket's address family. A `udp6` socket reports `IPv6` for an IPv4-mapped sender too. */
  family: 'IPv4' | 'IPv6';
  /** The sender's port. */
  port: number;
  /** The length of the payload in bytes. */
  size: number;
  /** The datagram's destination address, if the socket was bound with `anyAddress`, `anyPort` or `localInfo`. */
  localAddress?: string;
  /** The datagram's destination port, if the socket was bound with `anyAddress`, `anyPort` or `localInfo`. */
  localPort?: number;
}

/** A listener for a UDP socket's `message` event. The listener may keep the Buffer. */
export type UdpMessageListener = (message: Buffer, remote: UdpRemoteInfo) => void;
/** The payload of a datagram to send. Strings are encoded as UTF-8, and the parts of a list are concatenated. */
export type UdpMessage = string | ArrayBufferView | readonly (string | ArrayBufferView)[];
/** The callback of `send` and `reply`. It gets an error and 0, or null and the number of payload bytes sent. */
export type UdpSendCallback = (error: Error | null, bytes: number) => void;
