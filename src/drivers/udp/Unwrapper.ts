import { mbuf_adj, shareRange } from '../../mbuf/chain.js';
import { mbuf_pullup } from '../../mbuf/copy.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_len, mbuf_offset, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { view } from '../../mbuf/pool.js';
import { ipLength, locateIp } from '../../offload/locate.js';
import { Ethernet } from '../../wire/ethernet.js';
import { readVni, Vxlan } from '../../wire/vxlan.js';

export interface DatagramSink {
  /**
   * Takes ownership of a frame. `vni` is -1 for a raw datagram, and for a VXLAN header without a valid identifier. If
   * the frame is an unsegmented UDP GSO packet, `innerSize` is its segment size in bytes, and otherwise it is 0.
   */
  frame(frame: mbuf_t, vni: number, innerSize: number): void;
  drop(reason: string): void;
}

/**
 * The bytes of each datagram that are made contiguous: VXLAN, Ethernet with two tags, IPv6 and the longest TCP header.
 */
const HEADER_BYTES = 130;

/**
 * Splits the data from one read of a UDP socket into frames, which share its clusters. The data may be arbitrary bytes.
 */
export class Unwrapper {
  readonly #type: 'ethernet' | 'ip';
  readonly #isVxlan: boolean;
  readonly #sink: DatagramSink;

  constructor(type: 'ethernet' | 'ip', isVxlan: boolean, sink: DatagramSink) {
    this.#type = type;
    this.#isVxlan = isVxlan;
    this.#sink = sink;
  }

  /** Takes ownership of `message`, which holds datagrams of `size` bytes each, or a single datagram if `size` is 0. */
  unwrap(message: mbuf_t, size: number): void {
    const total = mbuf_pkthdr_len(message);
    if (size === 0 || size >= total) {
      this.#unwrapOne(message, 0);
    } else if (this.#isOneFrame(message)) {
      this.#unwrapOne(message, size);
    } else {
      for (let at = 0; at < total; at += size) this.#unwrapOne(shareRange(message, at, Math.min(size, total - at)), 0);
      mbuf_freem(message);
    }
  }

  /**
   * Whether the message is one VXLAN datagram, although Linux reported a segment size. That happens when the inner
   * packet is an unsegmented UDP GSO packet, and the size is then that of the inner datagrams.
   */
  #isOneFrame(message: mbuf_t): boolean {
    if (!this.#isVxlan) return false;
    const start = mbuf_offset(message);
    const ip = locateIp(start + Vxlan.HeaderLength, start + mbuf_len(message), 'ethernet');
    return ip >= 0 && ip + ipLength(ip) === start + mbuf_pkthdr_len(message);
  }

  #unwrapOne(datagram: mbuf_t | null, innerSize: number): void {
    const m = datagram === null ? null : mbuf_pullup(datagram, Math.min(mbuf_pkthdr_len(datagram), HEADER_BYTES));
    if (m === null) {
      this.#sink.drop('noBuffers');
      return;
    }
    if (this.#isTruncated(m)) {
      mbuf_freem(m);
      this.#sink.drop('truncated');
      return;
    }
    const vni = this.#isVxlan ? readVni(view, mbuf_offset(m)) : -1;
    if (this.#isVxlan) mbuf_adj(m, Vxlan.HeaderLength);
    this.#sink.frame(m, vni, innerSize);
  }

  #isTruncated(datagram: mbuf_t): boolean {
    const start = mbuf_offset(datagram);
    const length = mbuf_pkthdr_len(datagram);
    if (this.#type === 'ip') return locateIp(start, start + mbuf_len(datagram), 'ip') < 0 || ipLength(start) > length;
    return length < (this.#isVxlan ? Vxlan.HeaderLength : 0) + Ethernet.HeaderLength;
  }
}
