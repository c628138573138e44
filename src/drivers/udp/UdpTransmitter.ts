import { wireLength } from '../../datalink/frame-limits.js';
import { Errno } from '../../linux/errno.js';
import { type FrameTable, Mode } from '../../linux/FrameTable.js';
import { countPieces, mbuf_prepend } from '../../mbuf/chain.js';
import { type mbuf_t, Segmentation } from '../../mbuf/layout.js';
import { mbuf_offset, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { segmentation, segmentSize, setSegmentation } from '../../mbuf/offload.js';
import { view } from '../../mbuf/pool.js';
import type { IONetworkInterface } from '../../network/IONetworkInterface.js';
import { Cutting, type FrameSink, toWireFrames } from '../../offload/segment.js';
import { Vxlan, writeVxlanHeader } from '../../wire/vxlan.js';
import { addPieces, shortened, Transmitter } from '../pump/Transmitter.js';
import type { UdpWire } from './UdpWire.js';

const enum Limit {
  Capacity = 512,
  /** What one call with `UDP_SEGMENT` may send: Linux's `UDP_MAX_SEGMENTS`, and the longest payload over IPv4. */
  Datagrams = 64,
  Bytes = 65_507,
  /** `UIO_MAXIOV`. */
  Pieces = 1024,
  /** TCP is not cut smaller than its default MSS (RFC 9293, 3.7.1) to fit a path. */
  LeastSegment = 536,
}

/** Cuts packets into frames, and sends each run of frames of one length in a single write. */
export class UdpTransmitter extends Transmitter implements FrameSink {
  readonly #wire: UdpWire;
  readonly #netif: IONetworkInterface;

  constructor(wire: UdpWire, netif: IONetworkInterface) {
    super(netif, Mode.Write | Mode.Message, Limit.Capacity, Cutting.Segments);
    this.#wire = wire;
    this.#netif = netif;
  }

  add(packet: mbuf_t): boolean {
    const before = this.size;
    const type = segmentation(packet);
    if (type !== Segmentation.None && type !== Segmentation.Udp) this.#fitToPath(packet, type);
    toWireFrames(packet, this.#wire.type, this);
    return this.size > before;
  }

  frame(frame: mbuf_t): void {
    const { vni } = this.#wire;
    let m = shortened(frame);
    if (m !== null && vni !== undefined) {
      m = mbuf_prepend(m, Vxlan.HeaderLength);
      if (m !== null) writeVxlanHeader(view, mbuf_offset(m), vni);
    }
    this.keep(m);
  }

  drop(reason: string): void {
    this.#netif.countDrop(reason);
  }

  protected postWrite(table: FrameTable, first: number): number {
    const { packets } = this;
    const wire = this.#wire;
    const size = mbuf_pkthdr_len(packets[first] as mbuf_t);
    const most = size > wire.longestBatched ? 1 : Math.min(Limit.Datagrams, (Limit.Bytes / size) | 0);
    const limit = Math.min(this.size, first + most);
    let end = first;
    let pieces = 0;
    // Only the last datagram of a batch may be shorter, and none longer.
    for (let length = size; end < limit && length === size; end++) {
      length = mbuf_pkthdr_len(packets[end] as mbuf_t);
      const more = pieces + countPieces(packets[end] as mbuf_t);
      if (length > size || more > Limit.Pieces) break;
      pieces = more;
    }
    if (!table.fits(pieces)) return 0;
    table.addFrame(wire.socket.fd, this.mode);
    wire.socket.address(table.words, table.envelopes[table.frames - 1], end - first > 1 ? size : 0);
    for (let slot = first; slot < end; slot++) addPieces(table, packets[slot] as mbuf_t);
    return end - first;
  }

  protected dropReason(errno: number, frames: number, first: mbuf_t): string | null {
    if (frames > 1 && (errno === Errno.Invalid || errno === Errno.Io || errno === Errno.MessageSize)) {
      this.#wire.batchRefused(mbuf_pkthdr_len(first));
      return null;
    }
    if (errno === Errno.MessageSize) return 'tooLong';
    return errno === Errno.NoBuffers ? 'noBuffers' : 'unreachable';
  }

  /** Smaller segments cost TCP nothing, while a datagram that must be fragmented is slow and goes in no batch. */
  #fitToPath(packet: mbuf_t, type: Segmentation): void {
    const { longest, vni } = this.#wire;
    const overhead = vni === undefined ? 0 : Vxlan.HeaderLength;
    const excess = overhead + wireLength(packet, this.#netif.getMediaHeaderLength()) - longest;
    const size = segmentSize(packet) - excess;
    if (excess > 0 && size >= Limit.LeastSegment) setSegmentation(packet, type, size);
  }
}
