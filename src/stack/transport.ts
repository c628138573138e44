/** The border between the IP layer and the transports above it. */
import type { Clock } from '../base/clock.js';
import type { Logger } from '../base/logger.js';
import type { mbuf_t } from '../mbuf/layout.js';
import type { IpAddress } from '../wire/IpAddress.js';

/** What IP knows of a received packet. The object and its addresses are reused: `clone()` an address to keep it. */
export interface Arrival {
  readonly source: IpAddress;
  readonly destination: IpAddress;
  /** `foreign` is a unicast address that the stack does not own; see `IpLayer.acceptForeign`. */
  readonly scope: 'local' | 'broadcast' | 'multicast' | 'foreign';
  /** The interface that it came in on. Indexes start at 1. */
  readonly interfaceIndex: number;
  readonly ttl: number;
}

/** A failure to deliver a packet that this stack sent, learnt from ICMP or from failed neighbour resolution. */
export interface DeliveryError {
  /** `EMSGSIZE` means that the path's MTU has fallen; `Path.mtu` already shows it. */
  readonly code: 'ECONNREFUSED' | 'EHOSTUNREACH' | 'ENETUNREACH' | 'EACCES' | 'EPROTO' | 'EMSGSIZE';
  readonly local: IpAddress;
  readonly remote: IpAddress;
  /** The first 8 bytes of the packet's transport header. */
  readonly header: DataView;
}

export interface Transport {
  /**
   * Takes a packet that starts at the transport header and ends with its payload, and owns it. It may be a chain and
   * read-only. Its checksum needs verifying only in the state `Checksum.Unverified`.
   */
  input(packet: mbuf_t, arrival: Arrival): void;
  /** The end of a batch of `input` calls. */
  inputDone(): void;
  /** Whether the quoted packet can be one of ours. A report of a lower MTU is believed only then (RFC 5927, 7). */
  expects(error: DeliveryError): boolean;
  error(error: DeliveryError): void;
  /** Some `Path.writable` has become true again. */
  drain(): void;
  /** An interface or an address has gone. Sockets whose `Path.usable` is now false fail with `cause`. */
  pathsLost(cause: Error): void;
}

/**
 * A cached way to one destination. It follows changes of routes, neighbours and MTU by itself, and needs no closing.
 */
export interface Path {
  readonly local: IpAddress;
  readonly remote: IpAddress;
  readonly interfaceIndex: number;
  /** The largest IP packet, with its header, that gets through unfragmented. */
  readonly mtu: number;
  /** The MTU of the first link. */
  readonly linkMtu: number;
  /** The first link's `Offload` bits. */
  readonly offloads: number;
  readonly writable: boolean;
  /** False once the local address or the last route is gone. */
  readonly usable: boolean;
  /**
   * Sends a packet that starts at the transport header, and owns it whatever happens. With its IP header it has at
   * most 65,535 bytes. A partial checksum is always allowed. TCP goes out with Don't Fragment, and may exceed `mtu`
   * if it is marked for segmentation; anything else is fragmented as needed. It never calls back into a transport.
   */
  send(packet: mbuf_t, protocol: number): void;
  /** The peer has acknowledged new data, so the next hop is alive (RFC 4861, 7.3.1). Cheap. */
  confirm(): void;
}

export interface IpLayer {
  /** While TCP sets it, the segments of a batch are merged before IP sees them. */
  expectsBulk: boolean;
  readonly clock: Clock;
  readonly logger: Logger;
  register(protocol: number, transport: Transport): void;
  /**
   * A path to `remote`, or null if there is no route. `local` is chosen if it is null, and may be a foreign address.
   * Neither argument is kept. `interfaceIndex` scopes a link-local destination; 0 leaves the choice to IP. The
   * stack's own addresses, 127.0.0.0/8 and ::1 are reached by loopback.
   */
  openPath(remote: IpAddress, local: IpAddress | null, interfaceIndex: number): Path | null;
  isLocal(address: IpAddress): boolean;
  /** The index of the interface with this name, as in `fe80::1%tap0`; 0 if there is none. */
  interfaceIndex(name: string): number;
  interfaceName(index: number): string;
  /** Passes packets of `protocol` for any unicast destination up, until the returned function is called. */
  acceptForeign(protocol: number): () => void;
  /** Counts a drop under a camelCase reason such as `tcpBadChecksum`, and frees the packet if there is one. */
  drop(packet: mbuf_t | null, reason: string): void;
}
