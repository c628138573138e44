import { mbuf_adj, shareRange } from '../../mbuf/chain.js';
import { mbuf_pullup } from '../../mbuf/copy.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_len, mbuf_offset, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { view } from '../../mbuf/pool.js';
import { ipLength, locateIp } from '../../offload/locate.js';
import { recoverOffloads } from '../../offload/recover.js';
import type { FrameSink } from '../../offload/segment.js';
import { Ethernet } from '../../wire/ethernet.js';
import { readVni, Vxlan } from '../../wire/vxlan.js';

/** What a datagram holds: a frame of this type, behind a VXLAN header unless `vni` is undefined. */
export interface Encapsulation {
  readonly type: 'ethernet' | 'ip';
  readonly vni: number | undefined;
}

/** This much of each datagram is made contiguous: VXLAN, Ethernet with two tags, IPv6 and the longest TCP header. */
const HEADER_BYTES = 130;

/** Turns what one read of a UDP socket gave into frames, which share its clusters. It takes any bytes at all. */
export class Unwrapper {
  readonly #type: 'ethernet' | 'ip';
  /** -1 without VXLAN. */
  readonly #vni: number;
  readonly #sink: Required<FrameSink>;

  constructor({ type, vni }: Encapsulation, sink: Required<FrameSink>) {
    this.#type = type;
    this.#vni = vni ?? -1;
    this.#sink = sink;
  }

  /** Owns `message`: datagrams of `size` bytes, or one if that is 0. `mtu` is what TCP that was left uncut must fit. */
  unwrap(message: mbuf_t, size: number, mtu: number): void {
    const total = mbuf_pkthdr_len(message);
    if (size === 0 || size >= total) {
      this.#unwrapOne(message, mtu, 0);
    } else if (this.#isOneFrame(message)) {
      this.#unwrapOne(message, mtu, size);
    } else {
      for (let at = 0; at < total; at += size)
        this.#unwrapOne(shareRange(message, at, Math.min(size, total - at)), mtu, 0);
      mbuf_freem(message);
    }
  }

  /** For a VXLAN datagram with UDP inside that was left uncut, Linux reports the size of the inner datagrams. */
  #isOneFrame(message: mbuf_t): boolean {
    if (this.#vni < 0) return false;
    const start = mbuf_offset(message);
    const ip = locateIp(start + Vxlan.HeaderLength, start + mbuf_len(message), 'ethernet');
    return ip >= 0 && ip + ipLength(ip) === start + mbuf_pkthdr_len(message);
  }

  #unwrapOne(datagram: mbuf_t | null, mtu: number, innerSize: number): void {
    const m = datagram === null ? null : mbuf_pullup(datagram, Math.min(mbuf_pkthdr_len(datagram), HEADER_BYTES));
    if (m === null) {
      this.#sink.drop('noBuffers');
      return;
    }
    const fault = this.#faultOf(m);
    if (fault !== null) {
      mbuf_freem(m);
      this.#sink.drop(fault);
      return;
    }
    if (this.#vni >= 0) {
      mbuf_adj(m, Vxlan.HeaderLength);
      recoverOffloads(m, mtu, innerSize);
    }
    this.#sink.frame(m);
  }

  #faultOf(datagram: mbuf_t): string | null {
    const start = mbuf_offset(datagram);
    const length = mbuf_pkthdr_len(datagram);
    if (this.#type === 'ip') {
      return locateIp(start, start + mbuf_len(datagram), 'ip') < 0 || ipLength(start) > length ? 'truncated' : null;
    }
    if (this.#vni < 0) return length < Ethernet.HeaderLength ? 'truncated' : null;
    if (length < Vxlan.HeaderLength + Ethernet.HeaderLength) return 'truncated';
    return readVni(view, start) === this.#vni ? null : 'wrongVni';
  }
}
