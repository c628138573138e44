import { NetworkCard } from '../../network/NetworkCard.js';
import type { IoBackEnd } from '../pump/back-ends.js';
import { freeName } from '../VirtualController.js';
import { resolveEnds, type UdpCardOptions, type UdpEnds } from './options.js';
import { UdpController } from './UdpController.js';

/**
 * A card that sends and receives frames as UDP datagrams. {@link openUdp} opens one. The card keeps the process alive
 * until it is closed or {@link UdpCard.unref} is called. Its link is always up, because UDP does not report whether a
 * peer is reachable.
 *
 * Up to 512 frames, plus the remaining segments of one packet, wait to be written. Behind them, up to 256 packets wait
 * in the output queue. Flooding one offloaded packet to all peers may produce at most 16,384 frames, and any more are
 * counted as `queueFull` drops. The card asks for socket buffers of 4 MiB. Without privilege, the sysctls
 * `net.core.rmem_max` and `net.core.wmem_max` limit them.
 */
export class UdpCard extends NetworkCard {
  /** The kind of card: `vxlan` if it was opened with a `vni`, and otherwise `udp`. */
  readonly type: 'udp' | 'vxlan';
  /** The I/O back end that the card uses. */
  readonly backEnd: IoBackEnd;
  /** `uring` if the back end is io_uring, and otherwise `syscall`, even for AIO. `backEnd` distinguishes all three. */
  readonly io: 'uring' | 'syscall';
  /** Whether the card was opened with offloads. See {@link UdpCardOptions.offload}. */
  readonly offload: boolean;
  /** The IP address that the socket is bound to. It is `0.0.0.0` or `::` if the socket is bound to every address. */
  readonly localAddress: string;
  /** The UDP port that the socket is bound to. If the option `localPort` was 0, this is the port that Linux chose. */
  readonly localPort: number;
  /** The IP address of the first entry of `peers`. */
  readonly remoteAddress: string;
  /** The UDP port of the first entry of `peers`. */
  readonly remotePort: number;
  /**
   * The IP address and UDP port of every peer, in the order given. Duplicates and a mesh's own address are left out.
   */
  readonly peers: readonly { readonly address: string; readonly port: number }[];
  readonly #controller: UdpController;

  /** @internal */
  constructor(ends: UdpEnds, options: UdpCardOptions) {
    const type = options.vni === undefined ? 'udp' : 'vxlan';
    const controller = new UdpController(ends, options);
    super(controller, { name: options.name ?? freeName(type), logger: options.logger });
    this.#controller = controller;
    this.type = type;
    this.backEnd = controller.io;
    this.io = this.backEnd === 'uring' ? 'uring' : 'syscall';
    this.offload = options.offload ?? true;
    this.localAddress = ends.local.address;
    this.localPort = controller.localPort;
    this.peers = Object.freeze(ends.peers.map(({ address, port }) => Object.freeze({ address, port })));
    this.remoteAddress = this.peers[0].address;
    this.remotePort = this.peers[0].port;
  }

  /** Makes the open card keep the process alive, which is the default. This undoes {@link UdpCard.unref}. */
  ref(): this {
    this.#controller.keepAlive(true);
    return this;
  }

  /** Lets the process exit while the card is open. */
  unref(): this {
    this.#controller.keepAlive(false);
    return this;
  }
}

/**
 * Opens a card that sends each frame as a UDP datagram, either raw to one peer, or in VXLAN (RFC 7348) to one or more
 * peers. The card needs Linux and the addon, but no privilege. It does not encrypt or authenticate anything.
 *
 * @throws `EADDRINUSE`, `EADDRNOTAVAIL` or `EACCES` if the local address cannot be bound, `ENOTFOUND` if a name does
 * not resolve, and `ERR_INVALID_ARG_VALUE` or `ERR_OUT_OF_RANGE` for a bad option.
 */
export async function openUdp(options: UdpCardOptions): Promise<UdpCard> {
  return new UdpCard(await resolveEnds(options), { ...options });
}
