import { wireLength } from '../../datalink/frame-limits.js';
import { Errno } from '../../linux/errno.js';
import { type FrameTable, Mode } from '../../linux/FrameTable.js';
import { countPieces, mbuf_copym, mbuf_prepend } from '../../mbuf/chain.js';
import { copyOut } from '../../mbuf/copy.js';
import { type mbuf_t, Segmentation } from '../../mbuf/layout.js';
import { mbuf_allocpacket, mbuf_freem, mbuf_offset, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { segmentation, segmentSize, setSegmentation } from '../../mbuf/offload.js';
import { bytes, view } from '../../mbuf/pool.js';
import type { IONetworkInterface } from '../../network/IONetworkInterface.js';
import { type FrameSink, SegmentLimit, toWireFrames } from '../../offload/segment.js';
import { Ethernet } from '../../wire/ethernet.js';
import { Vxlan, writeVxlanHeader } from '../../wire/vxlan.js';
import { addPieces, shortened, Transmitter } from '../pump/Transmitter.js';
import type { UdpPeer } from './UdpPeer.js';
import type { UdpWire } from './UdpWire.js';

const enum Limit {
  Capacity = 512,
  /** The limits of one send with `UDP_SEGMENT`: Linux's `UDP_MAX_SEGMENTS`, and the longest UDP payload over IPv4. */
  Datagrams = 64,
  Bytes = 65_507,
  /** The most buffers in one send, which is Linux's `UIO_MAXIOV`. */
  Pieces = 1024,
  /** The segment size is not lowered below TCP's default MSS (RFC 9293, section 3.7.1) to fit a path. */
  LeastSegment = 536,
  /** The most frames that one flooded packet may turn into, for all peers together. */
  Flood = 16_384,
  /** An upper bound in bytes on the length of a SYN frame, including VLAN tags and options. */
  Syn = 160,
}

/** Segments packets into frames, and sends each run of equally long frames to one peer in a single write. */
export class UdpTransmitter extends Transmitter implements FrameSink {
  readonly #wire: UdpWire;
  readonly #netif: IONetworkInterface;

  /** The destination of the packet that is being segmented. */
  #peer: UdpPeer;

  constructor(wire: UdpWire, netif: IONetworkInterface) {
    super(
      netif,
      Mode.Write | Mode.Message,
      Limit.Capacity,
      wire.peers.length > 1 ? Limit.Flood : SegmentLimit.Segments,
    );
    this.#wire = wire;
    this.#netif = netif;
    this.#peer = wire.peers[0];
  }

  add(packet: mbuf_t): boolean {
    const before = this.size;
    const wire = this.#wire;
    if (mbuf_pkthdr_len(packet) <= Limit.Syn) wire.segmentSizes?.note(packet);
    const known = wire.peerFor(packet);
    if (known === null) for (let i = 1; i < wire.peers.length; i++) this.#addFor(wire.peers[i], mbuf_copym(packet));
    this.#addFor(known ?? wire.peers[0], packet);
    return this.size > before;
  }

  frame(frame: mbuf_t): void {
    const { vni, type } = this.#wire;
    if (this.size === this.packets.length) {
      mbuf_freem(frame);
      this.drop('queueFull');
      return;
    }
    let m = vni === undefined && type === 'ethernet' ? padded(frame) : frame;
    m &&= shortened(m);
    if (m !== null && vni !== undefined) {
      m = mbuf_prepend(m, Vxlan.HeaderLength);
      if (m !== null) writeVxlanHeader(view, mbuf_offset(m), vni);
    }
    this.tags[this.size] = this.#peer.index;
    this.keep(m);
  }

  drop(reason: string): void {
    this.#netif.countDrop(reason);
  }

  protected postWrite(table: FrameTable, first: number): number {
    const { packets, tags } = this;
    const wire = this.#wire;
    const peer = wire.peers[tags[first]];
    const size = mbuf_pkthdr_len(packets[first] as mbuf_t);
    const most = size > peer.longestBatched ? 1 : Math.min(Limit.Datagrams, (Limit.Bytes / size) | 0);
    const limit = Math.min(this.size, first + most);
    let end = first;
    let pieces = 0;
    // `UDP_SEGMENT` requires equally long datagrams, except that the last one may be shorter.
    for (let length = size; end < limit && length === size && tags[end] === peer.index; end++) {
      length = mbuf_pkthdr_len(packets[end] as mbuf_t);
      const more = pieces + countPieces(packets[end] as mbuf_t);
      if (length > size || more > Limit.Pieces) break;
      pieces = more;
    }
    if (!table.fits(pieces)) return 0;
    table.addFrame(wire.socket.fd, this.mode);
    peer.address.write(table.words, table.envelopes[table.frames - 1], end - first > 1 ? size : 0);
    for (let slot = first; slot < end; slot++) addPieces(table, packets[slot] as mbuf_t);
    return end - first;
  }

  protected dropReason(errno: number, frames: number, slot: number): string | null {
    if (frames > 1 && (errno === Errno.Invalid || errno === Errno.Io || errno === Errno.MessageSize)) {
      this.#wire.peers[this.tags[slot]].batchRefused(mbuf_pkthdr_len(this.packets[slot] as mbuf_t));
      return null;
    }
    if (errno === Errno.MessageSize) return 'tooLong';
    return errno === Errno.NoBuffers ? 'noBuffers' : 'unreachable';
  }

  #addFor(peer: UdpPeer, packet: mbuf_t | null): void {
    if (packet === null) {
      this.drop('noBuffers');
      return;
    }
    const type = segmentation(packet);
    this.#peer = peer;
    if (type !== Segmentation.None && type !== Segmentation.Udp) this.#fitToPath(packet, type);
    toWireFrames(packet, this.#wire.type, this);
  }

  /**
   * Lowers a TSO packet's segment size so that each datagram fits the path MTU. Smaller segments do TCP no harm,
   * whereas a datagram that must be fragmented is slow and cannot be sent in a batch.
   */
  #fitToPath(packet: mbuf_t, type: Segmentation): void {
    const { longest } = this.#peer;
    const overhead = this.#wire.vni === undefined ? 0 : Vxlan.HeaderLength;
    const excess = overhead + wireLength(packet, this.#netif.getMediaHeaderLength()) - longest;
    const size = segmentSize(packet) - excess;
    if (excess > 0 && size >= Limit.LeastSegment) setSegmentation(packet, type, size);
  }
}

/**
 * Pads a frame with zeros to Ethernet's minimum length. A short frame is freed and a copy is returned, or null if the
 * pool is empty.
 */
function padded(frame: mbuf_t): mbuf_t | null {
  const length = mbuf_pkthdr_len(frame);
  if (length >= Ethernet.LeastLength) return frame;
  const copy = mbuf_allocpacket(Ethernet.LeastLength);
  if (copy !== null) {
    const at = mbuf_offset(copy);
    copyOut(frame, 0, bytes, at, length);
    bytes.fill(0, at + length, at + Ethernet.LeastLength);
  }
  mbuf_freem(frame);
  return copy;
}
