/** The public types through which a client, such as a stack, a bridge or a frame stream, uses an interface. */
import type { mbuf_t } from '../mbuf/layout.js';

/**
 * The offloads that a controller can perform on outgoing packets. The interface performs the others in software. The
 * values equal the `kIONetworkFeature…` bits.
 */
export const enum Offload {
  Checksum = 0x10000,
  Tcp4 = 0x10,
  Tcp6 = 0x20,
  Udp = 0x20000,
  All = Checksum | Tcp4 | Tcp6 | Udp,
}

/**
 * The callbacks of a packet client, which you pass to an interface's `attachClient`. Only `input` is required.
 *
 * If a callback throws, the error is rethrown on a later tick as an uncaught exception, so that the rest of the batch
 * is still delivered.
 */
export interface DataLinkClient {
  /**
   * Set this to true if the client keeps packets on purpose, as a delay line does. It turns off the process warning
   * `TAPKIT_PACKET_LEAK` for this client.
   *
   * The warning counts the packets that the client was given, and the segments made from them. It is emitted if the
   * client still holds packets one turn of the event loop after its link closes, or if the pool runs out while the
   * client holds at least half of all packets.
   *
   * A client that keeps packets should limit them by checking `mbufPool.available`, because an empty pool stops every
   * card on the thread.
   *
   * @defaultValue false
   */
  readonly holdsPackets?: boolean;
  /**
   * Receives one packet. The client owns the packet, and must either free it with `mbuf_freem` or send it with a link's
   * `output`, exactly once.
   *
   * The packet starts at its Ethernet header, or at its IP header on an `ip` link. The whole Ethernet header is in the
   * first mbuf. Nothing else is guaranteed: the packet may be a chain, share its memory, carry any offload state or be
   * malformed.
   *
   * The receive filters of an interface's clients are combined, so a client also gets the frames that another client
   * asked for.
   */
  input(packet: mbuf_t): void;
  /** Called after the last `input` call of a batch. A client that collects work can flush it here. */
  inputDone?(): void;
  /** Called when the link's `writable` has become true again. */
  drain?(): void;
  /** Called when the link's `mtu`, `active` or `address` has changed. */
  changed?(): void;
  /**
   * Called when the card has closed or failed. The link is already closed. `error` is the failure, or null if the card
   * was closed normally.
   */
  detached?(error: Error | null): void;
}

/**
 * A client's attachment to an interface, which `attachClient` returns. The client uses it to send packets and to choose
 * which frames it receives. After `close`, `output` drops its packets and the other methods do nothing.
 */
export interface DataLink {
  /** The name of the interface, such as `tap0`. */
  readonly name: string;
  /** `'ethernet'` if packets start with an Ethernet header, or `'ip'` if they start with an IP header, as on TUN. */
  readonly type: 'ethernet' | 'ip';
  /** The MAC address of the interface. It is empty on an `ip` link. */
  readonly address: Uint8Array;
  /** The MTU of the interface in bytes. It does not count the Ethernet header or up to two VLAN tags. */
  readonly mtu: number;
  /** Whether the interface can send: it is up, its controller is powered, and it has a carrier. */
  readonly active: boolean;
  /** The offloads that the controller performs itself, as `kIONetworkFeature…` bits. */
  readonly offloads: number;
  /** False while the output queue is more than half full. A client that can pause should then wait for `drain`. */
  readonly writable: boolean;
  /** The number of packets that wait in the output queue because the driver has stalled. */
  readonly queued: number;
  /**
   * Sends a packet, or a list of packets linked with `mbuf_setnextpkt`. The link takes ownership even if it cannot send
   * the packet, in which case it frees the packet and counts it in the interface's `drops`.
   *
   * The packet may carry any offload state. The interface performs in software any offload that the controller lacks.
   *
   * Throws `ERR_MBUF_NOT_LIVE` if the packet was already freed or sent, and `ERR_MBUF_NOT_OWNED` if it is a packet that
   * a `PacketTap` was shown.
   */
  output(packet: mbuf_t): void;
  /**
   * Turns promiscuous mode on or off for this client. While it is on, the interface receives frames for any MAC
   * address. Otherwise it receives those for its own address, for broadcast and for the groups that were joined.
   */
  setPromiscuous(on: boolean): void;
  /**
   * Joins a multicast group, given as the six bytes of its MAC address. Joins are counted, so the client stays in the
   * group until it has called `removeMulticast` as many times. It does nothing on an `ip` link.
   *
   * Throws `ERR_INVALID_ARG_VALUE` if the address is not a multicast MAC address.
   */
  addMulticast(address: Uint8Array): void;
  /** Undoes one `addMulticast` call for the same address. */
  removeMulticast(address: Uint8Array): void;
  /**
   * Detaches the client and removes its receive filters. The interface stays open. It is safe to call this more than
   * once, and from inside any callback.
   */
  close(): void;
}

/**
 * An observer of all packets that an interface receives and sends, which you pass to the interface's `addTap`. It sees
 * received packets before the receive filters are applied. It has nothing to do with TAP devices.
 */
export interface PacketTap {
  /**
   * Called for each packet, with its offload state. `direction` is `'in'` for a packet that the interface received, and
   * `'out'` for a packet that it sends.
   *
   * The packet is read-only, and valid only during the call. To keep it, take a copy with `mbuf_copym`. Freeing,
   * sending or rewriting the packet throws `ERR_MBUF_NOT_OWNED`, and using it later throws `ERR_MBUF_NOT_LIVE`.
   */
  packet(packet: mbuf_t, direction: 'in' | 'out'): void;
  /** Called when the card has closed or failed. The tap has already been removed. */
  detached?(): void;
}

/** The traffic counters of an interface. An offloaded packet of up to 64 KiB counts as one packet. */
export interface InterfaceCounters {
  /** The number of packets received from the driver, including those that were then dropped. */
  inputPackets: number;
  /** The number of bytes in the received packets, including their Ethernet headers. */
  inputBytes: number;
  /** The number of packets that the driver accepted for sending. */
  outputPackets: number;
  /** The number of bytes in the sent packets, including their Ethernet headers. */
  outputBytes: number;
  /** The number of dropped packets for each reason that has occurred. The manual's errors.md explains the reasons. */
  drops: Record<string, number>;
}
