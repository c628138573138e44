import { Envelope, type FrameTable, Mode } from '../../linux/FrameTable.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem } from '../../mbuf/mbuf.js';
import type { IONetworkInterface } from '../../network/IONetworkInterface.js';
import { Receiver } from '../pump/Receiver.js';
import { findOrigin, type Origin } from './UdpPort.js';
import type { UdpWire } from './UdpWire.js';
import { type DatagramSink, Unwrapper } from './Unwrapper.js';

/** A value that no datagram's VNI can have. It marks the cached origin as invalid. */
const NO_VNI = -2;

/** Reads a port's datagrams, coalesced by `UDP_GRO` where possible, and gives each frame to the card that it is for. */
export class UdpReceiver extends Receiver implements DatagramSink {
  readonly #wire: UdpWire;
  readonly #netif: IONetworkInterface;
  readonly #unwrapper: Unwrapper;
  /** `#words` and `#envelope` locate the current read's envelope. `#origin` caches the origin for the VNI `#vni`. */
  #words: Int32Array = new Int32Array();
  #envelope = 0;
  #vni = NO_VNI;
  readonly #origin: Origin = { wire: null, peer: null };

  constructor(wire: UdpWire, netif: IONetworkInterface) {
    super(wire.socket.fd, Mode.Read | Mode.Message, 0);
    this.#wire = wire;
    this.#netif = netif;
    this.#unwrapper = new Unwrapper(wire.type, wire.vni !== undefined, this);
  }

  override complete(table: FrameTable): void {
    const before = this.count;
    super.complete(table);
    if (this.count === before) return;
    const { wires } = this.#wire.port;
    for (let i = 0; i < wires.length; i++) wires[i].inputDone(wires[i] === this.#wire);
  }

  frame(frame: mbuf_t, vni: number, innerSize: number): void {
    const origin = this.#origin;
    if (vni !== this.#vni) findOrigin(this.#wire.port, vni, this.#words, this.#envelope, origin);
    this.#vni = vni;
    if (origin.wire !== null && origin.peer !== null) {
      origin.wire.input(frame, origin.peer, innerSize);
    } else {
      mbuf_freem(frame);
      this.drop('wrongVni');
    }
  }

  /**
   * Counts a drop on a card that has the sender as a peer. If there is none, the reading card counts it as `stranger`.
   */
  drop(reason: string): void {
    const origin = this.#origin;
    this.#vni = NO_VNI;
    findOrigin(this.#wire.port, null, this.#words, this.#envelope, origin);
    (origin.wire?.netif ?? this.#netif).countDrop(origin.wire === null ? 'stranger' : reason);
  }

  protected scatters(): boolean {
    return true;
  }

  protected received(message: mbuf_t, table: FrameTable, frame: number): void {
    this.#words = table.words;
    this.#envelope = table.envelopes[frame];
    this.#vni = NO_VNI;
    const size = table.words[this.#envelope + Envelope.SegmentSize];
    if (size >= 0) {
      this.#unwrapper.unwrap(message, size);
    } else {
      mbuf_freem(message);
      this.drop('truncated');
    }
  }

  protected refused(result: number): void {
    if (result >= 0) this.#netif.countDrop('truncated');
    else this.error = result;
  }
}
