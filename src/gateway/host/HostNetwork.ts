/**
 * The host side of a gateway, which is the sockets of the machine that the gateway runs on. `native/` implements these
 * interfaces with the addon, and `node/` implements them with `net` and `dgram`. The tests have a scripted
 * implementation.
 *
 * No method blocks, or calls an owner back before it returns. A failure is reported as the name of an errno, such as
 * `ECONNREFUSED`.
 */
import type { mbuf_t } from '../../mbuf/layout.js';
import type { ByteSink } from '../../stack/tcp/ReceiveBuffer.js';
import type { Family } from '../../wire/addresses.js';
import type { IpAddress } from '../../wire/IpAddress.js';

/** An address and a port on the host side. An IPv4 address is never given in its IPv4-mapped IPv6 form. */
export interface HostEndpoint {
  readonly address: IpAddress;
  readonly port: number;
  /**
   * For a link-local address, the host machine's interface, as the index or name that the host side gave. Otherwise 0.
   */
  readonly zone: number | string;
}

export interface HostNetwork {
  /** The number of ephemeral ports that the host machine has. */
  readonly ephemeralPorts: number;
  /**
   * Whether a datagram socket can serve several peers. If not, it exchanges datagrams only with its first destination.
   */
  readonly sharesSockets: boolean;
  /** Starts a TCP connection. Returns an error code if the attempt fails at once. */
  connect(address: IpAddress, port: number): HostStream | string;
  /** Listens for TCP clients. On failure, the promise rejects with an error that has a `code`. */
  listen(address: IpAddress, port: number, owner: ListenerOwner): Promise<HostListener>;
  /** Opens a UDP or ping socket on an ephemeral port. Returns an error code on failure. */
  openDatagrams(protocol: 'udp' | 'icmp', family: Family, owner: DatagramOwner): HostDatagrams | string;
  /** Opens a UDP socket on a given port, for any peer. On `::` it accepts IPv4 too. It rejects as `listen` does. */
  bind(address: IpAddress, port: number, owner: DatagramOwner): Promise<HostDatagrams & HostListener>;
  /** Releases the host side. The caller must have closed every socket first. */
  close(): void;
}

/** What `HostStream.read` returns when it has no bytes. */
export const enum ReadResult {
  /** The peer has sent its FIN, and all the data before it has been read. */
  End = 0,
  /** Nothing has arrived yet. */
  Wait = -1,
  /** The connection has failed, and all that arrived before has been read. */
  Failed = -2,
}

export interface StreamOwner {
  /** Called when any property of the stream may have changed, and when the peer has acknowledged the FIN. */
  hostChanged(): void;
}

/**
 * A TCP connection to a remote peer.
 *
 * With the addon, the socket has `SO_LINGER` set to 0 until `shutdown` passes on the guest's FIN. If this process dies
 * before then, the peer gets a reset, and so cannot mistake a truncated stream for a complete one.
 */
export interface HostStream extends ByteSink {
  owner: StreamOwner | null;
  /** Whether the connection has been established. It stays true after a later failure. */
  readonly connected: boolean;
  /** The connection's error code, or null. It is set as soon as it is known, when earlier data may still be unread. */
  readonly failure: string | null;
  /** Whether `read` may have data, a FIN or a failure to report. */
  readonly readable: boolean;
  /** Fills the mbufs of `packet` from its start. Returns the number of bytes, or a `ReadResult`. */
  read(packet: mbuf_t): number;
  /** Sends a FIN after the data. */
  shutdown(): void;
  /** Returns the number of written bytes that the peer has not acknowledged. No event reports a change in it. */
  unacknowledged(): number;
  /** Closes the socket after `shutdown`, and leaves the kernel to deliver the remaining data. */
  close(): void;
  /** Closes the socket with a reset. Data that the peer has not acknowledged is lost. */
  reset(): void;
}

export interface ListenerOwner {
  accepted(stream: HostStream, client: HostEndpoint): void;
  /** Called with the error code when a client could not be accepted. */
  failed(code: string): void;
}

export interface HostListener {
  readonly port: number;
  close(): void;
}

/** The remote endpoint of a datagram on the host side, together with the local address. */
export interface HostRoute extends HostEndpoint {
  /**
   * The local address at which a published port was reached, and from which it replies. With null, the kernel chooses.
   */
  readonly local: IpAddress | null;
}

/** The fields of a datagram's IP header that pass through a gateway. */
export interface IpFields {
  readonly ttl: number;
  /** The IPv4 TOS byte or the IPv6 traffic class, which holds the DSCP and ECN fields. */
  readonly trafficClass: number;
  readonly dontFragment: boolean;
}

/** Why a datagram did not reach `remote`. */
export interface DatagramError {
  readonly remote: HostEndpoint;
  readonly code: string;
  /** With `EMSGSIZE`, the MTU of the path, or 0 if it is not known. */
  readonly mtu: number;
  /** The ICMP error, in the IP version of `remote`. It is null for a local error, and always without the addon. */
  readonly icmp: { readonly type: number; readonly code: number; readonly sender: IpAddress | null } | null;
  /** The start of the datagram's payload. */
  readonly quote: Uint8Array;
}

export interface DatagramOwner {
  /** Takes ownership of `payload`. The caller reuses `from` and `fields`, so they must be copied to be kept. */
  received(payload: mbuf_t, from: HostRoute, fields: IpFields): void;
  failed(error: DatagramError): void;
  /** Called when datagrams were lost in a way that cannot be reported to their sender. */
  dropped(reason: string, count: number): void;
}

export interface HostDatagrams {
  /**
   * Takes ownership of `payload`, and sends it after the current batch of work. A ping's payload starts with the ICMP
   * header.
   */
  send(payload: mbuf_t, to: HostRoute, fields: IpFields): void;
  /** Sends the datagrams that are still queued, and then closes the socket. */
  close(): void;
}
