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

/** The most MAC addresses that a card learns, and the idle milliseconds after which an entry expires, as in Linux. */
const MOST_STATIONS = 4096;
const AGEING_TIME = 300_000;

/** One card's use of a UDP port: its encapsulation, its peers, and the peer behind which each MAC address was seen. */
export class UdpWire {
  readonly type: 'ethernet' | 'ip';
  readonly vni: number | undefined;
  readonly offload: boolean;
  readonly port: UdpPort;
  /** The card's own file descriptor for the port's socket. */
  readonly socket: TunnelSocket;
  readonly peers: readonly UdpPeer[];
  /** Maps each learned MAC address to its peer's index plus one. It is null if the card has only one peer. */
  readonly stations: StationTable | null;
  /** The MSS values from the SYNs that the card has sent, for up to 8,192 connections. It is null without VXLAN. */
  readonly segmentSizes: MssTable | null;
  /** The card's interface. It is null until the card is first enabled, and after it is closed. */
  netif: IONetworkInterface | null = null;
  /** Makes this card the reader of the port's socket. It is null while the card is disabled. */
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

  /** Returns the peer that a frame should be sent to, or null if the frame must be flooded to all peers. */
  peerFor(frame: mbuf_t): UdpPeer | null {
    if (this.stations === null) return this.peers[0];
    if (mbuf_len(frame) < Ethernet.AddressLength) return null;
    const at = mbuf_offset(frame) + Ethernet.Destination;
    const number = this.stations.lookUp(view.getUint16(at), view.getInt32(at + 2));
    return number === 0 ? null : this.peers[number - 1];
  }

  /**
   * Takes ownership of a frame from a peer. The frame's headers must be contiguous. If the frame is an unsegmented UDP
   * GSO packet, `innerSize` is its segment size in bytes, and otherwise it is 0.
   */
  input(frame: mbuf_t, peer: UdpPeer, innerSize: number): void {
    const { stations, segmentSizes, netif } = this;
    if (stations !== null) {
      const at = mbuf_offset(frame) + Ethernet.Source;
      const isGroup = (view.getUint8(at) & Ethernet.GroupBit) !== 0;
      if (!isGroup) stations.learn(view.getUint16(at), view.getInt32(at + 2), peer.index + 1);
    }
    // Over a veth or the loopback, Linux's VXLAN device sends packets unsegmented and with partial checksums. They are
    // passed on as offloaded packets, with a segment size of at most the MSS in the receiver's SYN.
    if (segmentSizes !== null && netif !== null) {
      const mtu = Math.min(peer.longest - Vxlan.HeaderLength - Ethernet.HeaderLength, netif.getMaxTransferUnit());
      recoverOffloads(frame, mtu, innerSize, segmentSizes);
    }
    if (this.offload) this.#merger.add(frame);
    else this.#passUp(frame);
  }

  /**
   * Ends a batch. The card that read the batch delivers its frames in the pump's round, and any other card schedules
   * that.
   */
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
