import type { Endpoint, TunnelSocket } from '../../linux/TunnelSocket.js';
import { PeerAddress } from '../../linux/TunnelSocket.js';
import { Mtu } from '../../network/ifnet.js';
import { Ipv4, Ipv6 } from '../../wire/ip.js';
import { Udp } from '../../wire/udp.js';

/** One peer of a UDP card: its address, and the datagram sizes that the path to it allows. */
export class UdpPeer {
  readonly address: PeerAddress;
  /** The longest UDP payload in bytes that reaches the peer without fragmentation. */
  longest = 0;
  /**
   * The longest UDP payload in bytes that may be sent in a batch with `UDP_SEGMENT`, or 0 if batches cannot be used.
   */
  longestBatched = 0;
  readonly #headers: number;

  constructor(
    readonly endpoint: Endpoint,
    /** The peer's index in the card's list of peers. */
    readonly index: number,
    private readonly socket: TunnelSocket,
    private readonly batches: boolean,
  ) {
    this.address = new PeerAddress(endpoint);
    this.#headers = (endpoint.bytes.length === 4 ? Ipv4.HeaderLength : Ipv6.HeaderLength) + Udp.HeaderLength;
    this.refresh();
  }

  /** Reads the path MTU again, and allows batches again after a refusal, because the route may have changed. */
  refresh(): void {
    this.longest = (this.socket.pathMtu(this.address) ?? Mtu.Default) - this.#headers;
    this.longestBatched = this.batches ? this.longest : 0;
  }

  /**
   * Handles Linux's refusal of a batch of datagrams of `size` bytes. Either the path MTU has shrunk, or, if that size
   * still fits, the route does not support `UDP_SEGMENT`, and datagrams are sent singly until the next `refresh`.
   */
  batchRefused(size: number): void {
    if (size > this.longestBatched) return;
    this.refresh();
    if (size <= this.longest) this.longestBatched = 0;
  }
}
