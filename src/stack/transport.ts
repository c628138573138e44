/** The interfaces between the IP layer and the transport protocols above it. */
import type { Clock } from '../base/clock.js';
import type { Logger } from '../base/logger.js';
import type { mbuf_t } from '../mbuf/layout.js';
import type { IpAddress } from '../wire/IpAddress.js';

/**
 * The IP layer's description of a received packet. The object and its addresses are reused for the next packet, so call
 * `clone()` on an address to keep it.
 */
export interface Arrival {
  readonly source: IpAddress;
  readonly destination: IpAddress;
  /**
   * The kind of destination. `foreign` is a unicast address that the stack does not own; see `IpLayer.acceptForeign`.
   */
  readonly scope: 'local' | 'broadcast' | 'multicast' | 'foreign';
  /** The index of the interface that received the packet. Indexes start at 1. */
  readonly interfaceIndex: number;
  readonly ttl: number;
}

/** A failure to deliver a packet that this stack sent, learnt from ICMP or from failed neighbour resolution. */
export interface DeliveryError {
  /** The kind of failure. `EMSGSIZE` means that the path MTU has fallen, and `Path.mtu` already has the new value. */
  readonly code: 'ECONNREFUSED' | 'EHOSTUNREACH' | 'ENETUNREACH' | 'EACCES' | 'EPROTO' | 'EMSGSIZE';
  readonly local: IpAddress;
  readonly remote: IpAddress;
  /** The first 8 bytes of the packet's transport header. */
  readonly header: DataView;
}

/** A transport protocol, as the IP layer sees it. */
export interface Transport {
  /**
   * Takes ownership of a packet that starts at the transport header and ends with its payload. The packet may be a
   * chain, and may be read-only. Its checksum needs verifying only in the state `Checksum.Unverified`.
   */
  input(packet: mbuf_t, arrival: Arrival): void;
  /** Called at the end of each batch of `input` calls. */
  inputDone(): void;
  /**
   * Returns whether this transport may have sent the packet that an ICMP error quotes. The IP layer accepts a report of
   * a lower path MTU only in that case (RFC 5927, 7).
   */
  expects(error: DeliveryError): boolean;
  error(error: DeliveryError): void;
  /** Called when the `writable` property of some path may have become true again. */
  drain(): void;
  /**
   * Called when an interface, an address or a route has been removed. The transport fails each socket whose
   * `Path.usable` has become false, with `cause` as the error.
   */
  pathsLost(cause: Error): void;
}

/**
 * A cached route to one destination. It follows changes of routes, neighbours and MTU by itself, and needs no closing.
 */
export interface Path {
  readonly local: IpAddress;
  readonly remote: IpAddress;
  readonly interfaceIndex: number;
  /** The path MTU: the size in bytes of the largest IP packet, with its header, that arrives unfragmented. */
  readonly mtu: number;
  /** The MTU of the outgoing link, in bytes. */
  readonly linkMtu: number;
  /** The `Offload` bits of the outgoing link. */
  readonly offloads: number;
  /** False while the outgoing link is full, or too many packets are waiting for the next hop to be resolved. */
  readonly writable: boolean;
  /** False once the local address or the last route to the destination has been removed. */
  readonly usable: boolean;
  /**
   * Sends a packet that starts at the transport header, and takes ownership of it even on failure. The packet may have
   * at most 65,535 bytes once its IP header is added. A partial checksum is always allowed.
   *
   * A packet that fits `mtu` or is marked for segmentation (TSO) is sent whole, normally with Don't Fragment set. Any
   * other packet is fragmented. This method never calls back into a transport.
   */
  send(packet: mbuf_t, protocol: number): void;
  /**
   * Reports that the peer has acknowledged new data, which proves that the next hop is reachable (RFC 4861, 7.3.1). It
   * is cheap enough to call for every ACK.
   */
  confirm(): void;
}

/** The IP layer, as a transport protocol sees it. */
export interface IpLayer {
  /** While TCP sets this flag, the segments of each received batch are coalesced (GRO) before IP processes them. */
  expectsBulk: boolean;
  readonly clock: Clock;
  readonly logger: Logger;
  register(protocol: number, transport: Transport): void;
  /**
   * Returns a path to `remote`, or null if there is no route. `local` may be a foreign address; if it is null, IP
   * chooses the source address. Both addresses are copied. `interfaceIndex` is the zone of a link-local destination,
   * and 0 leaves the choice to IP. The stack's own addresses, 127.0.0.0/8 and ::1 are reached by loopback.
   */
  openPath(remote: IpAddress, local: IpAddress | null, interfaceIndex: number): Path | null;
  isLocal(address: IpAddress): boolean;
  /** Returns the index of the interface with this name, as in `fe80::1%tap0`, or 0 if there is none. */
  interfaceIndex(name: string): number;
  interfaceName(index: number): string;
  /**
   * Makes IP deliver packets of `protocol` for every unicast destination, including addresses that the stack does not
   * own, until the returned function is called.
   */
  acceptForeign(protocol: number): () => void;
  /** Counts a drop under a camelCase reason such as `tcpBadChecksum`, and frees the packet if there is one. */
  drop(packet: mbuf_t | null, reason: string): void;
}
