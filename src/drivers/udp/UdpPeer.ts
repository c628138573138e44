import type { Endpoint, TunnelSocket } from '../../linux/TunnelSocket.js';
import { PeerAddress } from '../../linux/TunnelSocket.js';
import { Mtu } from '../../network/ifnet.js';
import { Ipv4, Ipv6 } from '../../wire/ip.js';
import { Udp } from '../../wire/udp.js';

/** The way to one peer: its address, how long a datagram may be, and whether several go as one. */
export class UdpPeer {
  readonly address: PeerAddress;
  /** The longest datagram that is not fragmented. */
  longest = 0;
  /** The longest that may be sent in a batch, by `UDP_SEGMENT`; 0 if none may. */
  longestBatched = 0;
  readonly #headers: number;

  constructor(
    readonly endpoint: Endpoint,
    /** Its place among the card's peers. */
    readonly index: number,
    private readonly socket: TunnelSocket,
    private readonly batches: boolean,
  ) {
    this.address = new PeerAddress(endpoint);
    this.#headers = (endpoint.bytes.length === 4 ? Ipv4.HeaderLength : Ipv6.HeaderLength) + Udp.HeaderLength;
    this.refresh();
  }

  /** Asks Linux for the path's MTU again, and forgets any refusal: the route may have changed. */
  refresh(): void {
    this.longest = (this.socket.pathMtu(this.address) ?? Mtu.Default) - this.#headers;
    this.longestBatched = this.batches ? this.longest : 0;
  }

  /** A batch of datagrams of `size` bytes was refused. Unless they no longer fit, the route takes no batches at all. */
  batchRefused(size: number): void {
    if (size > this.longestBatched) return;
    this.refresh();
    if (size <= this.longest) this.longestBatched = 0;
  }
}
