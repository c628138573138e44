import { Envelope, type FrameTable, Mode } from '../../linux/FrameTable.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { kInputOptionQueuePacket } from '../../network/constants.js';
import type { IONetworkInterface } from '../../network/IONetworkInterface.js';
import { SegmentMerger } from '../../offload/merge.js';
import { Ethernet } from '../../wire/ethernet.js';
import { Vxlan } from '../../wire/vxlan.js';
import { Receiver } from '../pump/Receiver.js';
import type { UdpWire } from './UdpWire.js';
import { Unwrapper } from './Unwrapper.js';

/** Reads the peer's datagrams, many at a time with `UDP_GRO`, and with offloads merges the TCP segments in them. */
export class UdpReceiver extends Receiver {
  readonly #wire: UdpWire;
  readonly #netif: IONetworkInterface;
  readonly #merger: SegmentMerger;
  readonly #unwrapper: Unwrapper;

  constructor(wire: UdpWire, netif: IONetworkInterface) {
    super(wire.socket.fd, Mode.Read | Mode.Message, 0);
    const passUp = (packet: mbuf_t) => void netif.inputPacket(packet, 0, kInputOptionQueuePacket);
    this.#wire = wire;
    this.#netif = netif;
    this.#merger = new SegmentMerger(wire.type, { frame: passUp });
    this.#unwrapper = new Unwrapper(wire, {
      frame: wire.offload ? (packet) => this.#merger.add(packet) : passUp,
      drop: (reason) => netif.countDrop(reason),
    });
  }

  override complete(table: FrameTable): void {
    super.complete(table);
    this.#merger.flush();
  }

  protected scatters(): boolean {
    return true;
  }

  protected received(message: mbuf_t, table: FrameTable, frame: number): void {
    const wire = this.#wire;
    const envelope = table.envelopes[frame];
    const size = table.words[envelope + Envelope.SegmentSize];
    // A VXLAN endpoint sends each flow from a port of its own (RFC 7348, 5).
    const known = wire.socket.isFromPeer(table.words, envelope, wire.vni !== undefined);
    if (known && size >= 0) {
      const fitting = wire.longest - Vxlan.HeaderLength - Ethernet.HeaderLength;
      this.#unwrapper.unwrap(message, size, Math.min(fitting, this.#netif.getMaxTransferUnit()));
      return;
    }
    this.#netif.countDrop(known ? 'truncated' : 'stranger', size > 0 ? Math.ceil(mbuf_pkthdr_len(message) / size) : 1);
    mbuf_freem(message);
  }

  protected refused(result: number): void {
    if (result >= 0) this.#netif.countDrop('truncated');
    else this.error = result;
  }
}
