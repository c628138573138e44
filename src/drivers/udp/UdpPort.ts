import { failure } from '../../base/errors.js';
import { type Endpoint, TunnelSocket } from '../../linux/TunnelSocket.js';
import type { UdpEnds } from './options.js';
import type { UdpPeer } from './UdpPeer.js';
import type { UdpWire } from './UdpWire.js';

/** The ports of this thread's VXLAN cards, keyed by local address and port number. */
const shared = new Map<string, UdpPort>();

const keyOf = ({ bytes, zone }: Endpoint, port: number) => `${bytes} ${zone} ${port}`;

/**
 * A bound UDP socket and the cards that use it. VXLAN cards that differ in their peers or their VNI can share a socket,
 * because they all need the standard port. Each card does its own writes, and one card reads for all of them.
 */
export class UdpPort {
  wires: readonly UdpWire[] = [];
  #reader: UdpWire | null = null;
  #drops = 0;

  /** `key` is null for the port of a raw card, which is not shared. */
  private constructor(private readonly key: string | null) {}

  /** Finds or creates the port for a new card. Returns the port, and the card's own file descriptor for its socket. */
  static open({ local, peers }: UdpEnds, vni: number | undefined): [UdpPort, TunnelSocket] {
    const port = vni === undefined ? undefined : shared.get(keyOf(local, local.port));
    if (port === undefined) {
      const socket = new TunnelSocket(local, null);
      if (vni !== undefined) socket.native.acceptZeroChecksums();
      return [new UdpPort(vni === undefined ? null : keyOf(local, socket.localPort)), socket];
    }
    const taken = port.wires.flatMap((wire) => (wire.vni === vni ? wire.peers : []));
    const twice = peers.find((peer) =>
      taken.some(({ endpoint }) => keyOf(endpoint, endpoint.port) === keyOf(peer, peer.port)),
    );
    if (twice === undefined) return [port, new TunnelSocket(local, port.wires[0].socket)];
    const cause = `Another card on ${local.text} has the peer ${twice.text} with VNI ${vni} (EADDRINUSE)`;
    throw failure('EADDRINUSE', cause, 'Cards that share a port must differ in their VNI or their peers.');
  }

  add(wire: UdpWire): void {
    this.wires = [...this.wires, wire];
    if (this.key !== null) shared.set(this.key, this);
  }

  remove(wire: UdpWire): void {
    this.wires = this.wires.filter((other) => other !== wire);
    if (this.wires.length === 0 && this.key !== null) shared.delete(this.key);
  }

  /**
   * Makes sure that one of the enabled cards reads the socket. Call it whenever a card has been enabled or disabled.
   */
  chooseReader(): void {
    if (this.#reader?.startReading) return;
    this.#reader = this.wires.find(({ startReading }) => startReading !== null) ?? null;
    this.#reader?.startReading?.();
  }

  /**
   * Returns the number of drops that Linux has counted on the socket since any of the port's cards last called this.
   */
  claimDrops(socket: TunnelSocket): number {
    const before = this.#drops;
    const total = socket.native.drops();
    if (total >= 0) this.#drops = total;
    return (this.#drops - before) >>> 0;
  }
}

/** The card that a datagram is for, and the peer that sent it. */
export interface Origin {
  wire: UdpWire | null;
  peer: UdpPeer | null;
}

/**
 * Finds the card and the peer that match the sender in the envelope at `at`, and stores them in `origin`. It searches
 * the cards with this VNI, or all cards if `vni` is null. A VXLAN peer may send each flow from a different source port
 * (RFC 7348, section 5), so the port is used only to choose between peers that have the same IP address.
 */
export function findOrigin(
  { wires }: UdpPort,
  vni: number | null,
  words: Int32Array,
  at: number,
  origin: Origin,
): void {
  origin.wire = origin.peer = null;
  for (let w = 0; w < wires.length; w++) {
    const wire = wires[w];
    if (wire.netif === null || (vni !== null && (wire.vni ?? -1) !== vni)) continue;
    for (let p = 0; p < wire.peers.length; p++) {
      const peer = wire.peers[p];
      if (!peer.address.hasHostOf(words, at)) continue;
      const isExact = peer.address.hasPortOf(words, at);
      if (!isExact && (wire.vni === undefined || origin.wire !== null)) continue;
      origin.wire = wire;
      origin.peer = peer;
      if (isExact) return;
    }
  }
}
