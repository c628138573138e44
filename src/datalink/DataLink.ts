/** The data link layer as its clients see it: how a stack, a bridge or a frame stream uses an interface. */
import type { mbuf_t } from '../mbuf/layout.js';

/**
 * What a controller does with packets that it is given to send. Its interface does the rest in software. The values are
 * those of the `kIONetworkFeature…` bits.
 */
export const enum Offload {
  Checksum = 0x10000,
  Tcp4 = 0x10,
  Tcp6 = 0x20,
  Udp = 0x20000,
  All = Checksum | Tcp4 | Tcp6 | Udp,
}

/** What `attachClient` takes. An exception in a method is an uncaught exception, on a later tick. */
export interface DataLinkClient {
  /** Set it if the client keeps packets on purpose, even past `close`. Else those are reported as a leak. */
  readonly holdsPackets?: boolean;
  /**
   * A received frame, from its media header on, which the client must now free or send. It may be a chain, share its
   * clusters, carry any offload state and hold anything at all, but its media header is whole and in its first mbuf.
   * It has passed the packet filters of all clients together.
   */
  input(packet: mbuf_t): void;
  /** The end of a batch of `input` calls. */
  inputDone?(): void;
  /** `writable` has become true again. */
  drain?(): void;
  /** `mtu`, `active` or `address` has changed. */
  changed?(): void;
  /** The interface is gone, and the link is closed. `error` is the cause, or null if its owner closed it. */
  detached?(error: Error | null): void;
}

/** One client's open on an interface. After `close`, `output` drops and the rest does nothing. */
export interface DataLink {
  readonly name: string;
  /** `ip` is a link without a media header, such as TUN. */
  readonly type: 'ethernet' | 'ip';
  /** The MAC address; empty on an `ip` link. */
  readonly address: Uint8Array;
  readonly mtu: number;
  /** Whether the link is up and powered. */
  readonly active: boolean;
  /** The `kIONetworkFeature…` bits of the offloads that the controller does itself. */
  readonly offloads: number;
  /** False while the output queue is more than half full. A sender that can wait does so until `drain`. */
  readonly writable: boolean;
  /** How many packets wait in the output queue, because the driver has stalled. */
  readonly queued: number;
  /**
   * Sends a packet, or a list of them, and owns it whatever happens. Any offload state is allowed: what the controller
   * lacks is done in software. A frame that cannot be sent is counted as a drop of the interface.
   */
  output(packet: mbuf_t): void;
  setPromiscuous(on: boolean): void;
  /** Memberships are counted: a group is left when it has been removed as often as added. */
  addMulticast(address: Uint8Array): void;
  removeMulticast(address: Uint8Array): void;
  /** Gives up this client's filters and its open. Idempotent, and safe inside a callback. */
  close(): void;
}

/** Sees frames in passing, with their offload state. It must not keep, change or free them. */
export interface PacketTap {
  packet(packet: mbuf_t, direction: 'in' | 'out'): void;
  /** The interface is gone. */
  detached?(): void;
}

/** An interface's counters. `drops` lists each reason that has occurred. */
export interface InterfaceCounters {
  inputPackets: number;
  inputBytes: number;
  outputPackets: number;
  outputBytes: number;
  drops: Record<string, number>;
}
