/**
 * The host side of a gateway: the sockets of the machine that it runs on. `native/` implements it with the addon, and
 * `node/` with `net` and `dgram`. The tests have a scripted one.
 *
 * No call blocks or calls an owner back. A failure is the name of an errno, such as `ECONNREFUSED`.
 */
import type { mbuf_t } from '../../mbuf/layout.js';
import type { ByteSink } from '../../stack/tcp/ReceiveBuffer.js';
import type { Family } from '../../wire/addresses.js';
import type { IpAddress } from '../../wire/IpAddress.js';

/** An IPv4 address is never in its mapped form. */
export interface HostEndpoint {
  readonly address: IpAddress;
  readonly port: number;
  /** The machine's interface for a link-local address, in the form that the host side gave it; else 0. */
  readonly zone: number | string;
}

export interface HostNetwork {
  /** How many ephemeral ports the machine has. */
  readonly ephemeralPorts: number;
  /** Whether a datagram socket can serve several peers. If not, it talks only to the first that it sends to. */
  readonly sharesSockets: boolean;
  connect(address: IpAddress, port: number): HostStream | string;
  /** Rejects with an error that has a `code`. */
  listen(address: IpAddress, port: number, owner: ListenerOwner): Promise<HostListener>;
  /** A socket on an ephemeral port. */
  openDatagrams(protocol: 'udp' | 'icmp', family: Family, owner: DatagramOwner): HostDatagrams | string;
  /** A UDP socket on a given port, for any peer. On `::` it takes IPv4 too. Rejects as `listen` does. */
  bind(address: IpAddress, port: number, owner: DatagramOwner): Promise<HostDatagrams & HostListener>;
  /** Every socket has been closed before. */
  close(): void;
}

/** What `HostStream.read` returns when it has no bytes. */
export const enum ReadResult {
  /** The peer's FIN. */
  End = 0,
  /** Nothing has arrived yet. */
  Wait = -1,
  /** The connection has failed, and all that arrived before has been read. */
  Failed = -2,
}

export interface StreamOwner {
  /** Any property of the stream may have changed, or the peer has acknowledged the FIN. */
  hostChanged(): void;
}

/** A TCP connection. Until `shutdown`, its peer gets a reset if this process dies. */
export interface HostStream extends ByteSink {
  owner: StreamOwner | null;
  /** It stays true after a failure. */
  readonly connected: boolean;
  /** It is set as soon as it is known, while the data that came before it may still be unread. */
  readonly failure: string | null;
  /** Whether `read` is worth calling. */
  readonly readable: boolean;
  /** Fills the mbufs of `packet` from its start. Returns the number of bytes, or a `ReadResult`. */
  read(packet: mbuf_t): number;
  /** Sends a FIN after the data. */
  shutdown(): void;
  /** How many of the bytes that were written the peer has not acknowledged. No event reports a change. */
  unacknowledged(): number;
  /** For after `shutdown`: lets go, and leaves the machine to deliver the rest. */
  close(): void;
  /** Lets go, and sends a reset. What is unacknowledged is lost. */
  reset(): void;
}

export interface ListenerOwner {
  accepted(stream: HostStream, client: HostEndpoint): void;
  /** A client could not be accepted. */
  failed(code: string): void;
}

export interface HostListener {
  readonly port: number;
  close(): void;
}

/** The two ends of a datagram on the host side. */
export interface HostRoute extends HostEndpoint {
  /** The machine's address that a published port was reached at, and answers from. Null leaves it to the machine. */
  readonly local: IpAddress | null;
}

/** The fields of a datagram's IP header that pass through a gateway. */
export interface IpFields {
  readonly ttl: number;
  /** DSCP and ECN. */
  readonly trafficClass: number;
  readonly dontFragment: boolean;
}

/** Why a datagram did not reach `remote`. */
export interface DatagramError {
  readonly remote: HostEndpoint;
  readonly code: string;
  /** With `EMSGSIZE`, the MTU of the path, or 0 if it is not known. */
  readonly mtu: number;
  /** The ICMP error, in the family of `remote`. Null if the datagram never left the machine. */
  readonly icmp: { readonly type: number; readonly code: number; readonly sender: IpAddress | null } | null;
  /** The start of the datagram's payload. */
  readonly quote: Uint8Array;
}

export interface DatagramOwner {
  /** Owns `payload`. The other two arguments are reused. */
  received(payload: mbuf_t, from: HostRoute, fields: IpFields): void;
  failed(error: DatagramError): void;
  /** Datagrams were lost in a way that nobody can be told of. */
  dropped(reason: string, count: number): void;
}

export interface HostDatagrams {
  /** Owns `payload`, and sends it once the work in hand is done. For a ping, it starts with the ICMP header. */
  send(payload: mbuf_t, to: HostRoute, fields: IpFields): void;
  /** Sends what it has been given first. */
  close(): void;
}
