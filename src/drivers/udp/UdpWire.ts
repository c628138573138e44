import { systemClock } from '../../base/clock.js';
import { Work } from '../../base/dispatch.js';
import type { TunnelSocket } from '../../linux/TunnelSocket.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_len, mbuf_offset } from '../../mbuf/mbuf.js';
import { view } from '../../mbuf/pool.js';
import { kInputOptionQueuePacket } from '../../network/constants.js';
import type { IONetworkInterface } from '../../network/IONetworkInterface.js';
import { MssTable } from '../../offload/MssTable.js';
import { SegmentMerger } from '../../offload/merge.js';
import { recoverOffloads } from '../../offload/recover.js';
import { Ethernet } from '../../wire/ethernet.js';
import { StationTable } from '../../wire/StationTable.js';
import { Vxlan } from '../../wire/vxlan.js';
import type { UdpCardOptions, UdpEnds } from './options.js';
import { UdpPeer } from './UdpPeer.js';
import { UdpPort } from './UdpPort.js';

/** The stations whose peers are remembered, and the milliseconds after which a silent one is forgotten, as in Linux. */
const MOST_STATIONS = 4096;
const AGEING_TIME = 300_000;

/** One card's share of a UDP port: what its datagrams hold, its peers, and which stations are behind which of them. */
export class UdpWire {
  readonly type: 'ethernet' | 'ip';
  readonly vni: number | undefined;
  readonly offload: boolean;
  readonly port: UdpPort;
  /** The card's own descriptor of the port's socket. */
  readonly socket: TunnelSocket;
  readonly peers: readonly UdpPeer[];
  /** Null with one peer. A peer's number in it is its index plus one. */
  readonly stations: StationTable | null;
  /** Null without VXLAN. */
  readonly segmentSizes: MssTable | null;
  /** Null until the card is first enabled. */
  netif: IONetworkInterface | null = null;
  /** Set while the card is enabled: has it read the port's socket. */
  startReading: (() => void) | null = null;
  readonly #merger: SegmentMerger;
  readonly #flush = new Work(() => this.netif?.flushInputQueue());

  constructor(ends: UdpEnds, { type = 'ethernet', vni, offload = true, clock = systemClock }: UdpCardOptions) {
    this.type = type;
    this.vni = vni;
    this.offload = offload;
    this.stations = ends.peers.length > 1 ? new StationTable(MOST_STATIONS, AGEING_TIME, clock) : null;
    this.segmentSizes = vni === undefined ? null : new MssTable();
    this.#merger = new SegmentMerger(type, { frame: (frame) => this.#passUp(frame) });
    [this.port, this.socket] = UdpPort.open(ends, vni);
    try {
      const batches = offload && this.socket.native.enableOffloads() === 0;
      this.peers = ends.peers.map((endpoint, index) => new UdpPeer(endpoint, index, this.socket, batches));
    } catch (error) {
      this.socket.native.close();
      throw error;
    }
    this.port.add(this);
  }

  /** The peer that a frame is for, or null if it must be flooded to all. */
  peerFor(frame: mbuf_t): UdpPeer | null {
    if (this.stations === null) return this.peers[0];
    if (mbuf_len(frame) < Ethernet.AddressLength) return null;
    const at = mbuf_offset(frame) + Ethernet.Destination;
    const number = this.stations.lookUp(view.getUint16(at), view.getInt32(at + 2));
    return number === 0 ? null : this.peers[number - 1];
  }

  /** Owns a frame from a peer, whose headers are contiguous. `innerSize` is that of the UDP datagrams in an uncut one. */
  input(frame: mbuf_t, peer: UdpPeer, innerSize: number): void {
    const { stations, segmentSizes, netif } = this;
    if (stations !== null) {
      const at = mbuf_offset(frame) + Ethernet.Source;
      const isGroup = (view.getUint8(at) & Ethernet.GroupBit) !== 0;
      if (!isGroup) stations.learn(view.getUint16(at), view.getInt32(at + 2), peer.index + 1);
    }
    if (segmentSizes !== null && netif !== null) {
      const mtu = Math.min(peer.longest - Vxlan.HeaderLength - Ethernet.HeaderLength, netif.getMaxTransferUnit());
      recoverOffloads(frame, mtu, innerSize, segmentSizes);
    }
    if (this.offload) this.#merger.add(frame);
    else this.#passUp(frame);
  }

  /** The end of a batch. The card that has read it passes its own frames up, and any other does so soon after. */
  inputDone(isReader: boolean): void {
    this.#merger.flush();
    if (!isReader) this.#flush.raise();
  }

  close(): void {
    this.netif = null;
    this.stations?.clear();
    this.port.remove(this);
    this.socket.native.close();
  }

  #passUp(frame: mbuf_t): void {
    (this.netif as IONetworkInterface).inputPacket(frame, 0, kInputOptionQueuePacket);
  }
}
