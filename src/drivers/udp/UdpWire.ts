import { TunnelSocket } from '../../linux/TunnelSocket.js';
import { Mtu } from '../../network/ifnet.js';
import { Ipv4, Ipv6 } from '../../wire/ip.js';
import { Udp } from '../../wire/udp.js';
import type { UdpCardOptions, UdpEnds } from './options.js';
import type { Encapsulation } from './Unwrapper.js';

/** The way to the peer: the socket, what a datagram holds, how long it may be, and whether several go as one. */
export class UdpWire implements Encapsulation {
  readonly socket: TunnelSocket;
  readonly type: 'ethernet' | 'ip';
  readonly vni: number | undefined;
  readonly offload: boolean;
  /** The longest datagram that is not fragmented. */
  longest = 0;
  /** The longest that may be sent in a batch, by `UDP_SEGMENT`; 0 if none may. */
  longestBatched = 0;
  readonly #headers: number;
  readonly #batches: boolean;

  constructor({ local, remote }: UdpEnds, { type = 'ethernet', vni, offload = true }: UdpCardOptions) {
    this.socket = new TunnelSocket(local, remote);
    this.type = type;
    this.vni = vni;
    this.offload = offload;
    this.#headers = (remote.bytes.length === 4 ? Ipv4.HeaderLength : Ipv6.HeaderLength) + Udp.HeaderLength;
    this.#batches = offload && this.socket.native.enableOffloads() === 0;
    this.refresh();
  }

  /** Asks Linux for the path's MTU again, and forgets any refusal: the route may have changed. */
  refresh(): void {
    this.longest = (this.socket.pathMtu() ?? Mtu.Default) - this.#headers;
    this.longestBatched = this.#batches ? this.longest : 0;
  }

  /** A batch of datagrams of `size` bytes was refused. Unless they no longer fit, the route takes no batches at all. */
  batchRefused(size: number): void {
    if (size > this.longestBatched) return;
    this.refresh();
    if (size <= this.longest) this.longestBatched = 0;
  }
}
