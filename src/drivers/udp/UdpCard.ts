import { NetworkCard } from '../../network/NetworkCard.js';
import type { IoBackEnd } from '../pump/back-ends.js';
import { freeName } from '../VirtualController.js';
import { resolveEnds, type UdpCardOptions, type UdpEnds } from './options.js';
import { UdpController } from './UdpController.js';

/** A card whose wire is a UDP socket. It keeps the process alive until it is closed. */
export class UdpCard extends NetworkCard {
  readonly type: 'udp' | 'vxlan';
  /** The I/O back end that runs. */
  readonly backEnd: IoBackEnd;
  /** Whether that is io_uring. It is `syscall` for both of the others. */
  readonly io: 'uring' | 'syscall';
  readonly offload: boolean;
  readonly localAddress: string;
  readonly localPort: number;
  readonly remoteAddress: string;
  readonly remotePort: number;
  /** Every peer, from the first. */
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

/** Opens a card that sends each frame as a UDP datagram: raw to one peer, or in VXLAN to one or more. It needs no privilege. */
export async function openUdp(options: UdpCardOptions): Promise<UdpCard> {
  return new UdpCard(await resolveEnds(options), { ...options });
}
