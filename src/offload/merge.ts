/** Receive offload in software, the inverse of segment.ts: one write of 64 KiB costs far less than 45 small ones. */
import { mbuf_adj, mbuf_concatenate } from '../mbuf/chain.js';
import { Checksum, type mbuf_t, Segmentation } from '../mbuf/layout.js';
import { mbuf_len, mbuf_mclhasreference, mbuf_next, mbuf_offset } from '../mbuf/mbuf.js';
import { checksumState, segmentation, setChecksum, setSegmentation } from '../mbuf/offload.js';
import { view } from '../mbuf/pool.js';
import { fold, sumBytes } from '../wire/checksum.js';
import { Ipv4, Ipv6, ipVersion, Protocol } from '../wire/ip.js';
import { Tcp, TcpFlag, tcpHeaderLength } from '../wire/tcp.js';
import { addressSum, ipLength, locateIp, locateTransport, setIpLength } from './locate.js';
import type { FrameSink } from './segment.js';

const enum Limit {
  /** Keeps the chain short enough for a driver to write without copying it. */
  Segments = 48,
  FrameLength = 0xffff,
}

/** Whether two frames agree from `start` to `end`, which are an even number of bytes apart. */
function same(a: number, b: number, start: number, end: number): boolean {
  for (let at = start; at < end; at += 2) if (view.getUint16(a + at) !== view.getUint16(b + at)) return false;
  return true;
}

/**
 * Joins consecutive, in-order TCP segments of one flow into one packet that is to be segmented, without copying.
 * Segmenting the result gives back the very same frames. All else passes through, and order is kept.
 */
export class SegmentMerger {
  readonly #linkType: 'ethernet' | 'ip';
  readonly #sink: Pick<FrameSink, 'frame'>;
  #head: mbuf_t | null = null;
  #count = 0;
  /** Where the head's headers and its payload start, from its first byte. */
  #ip = 0;
  #tcp = 0;
  #payload = 0;
  /** The payload of the head, and of all segments together. */
  #size = 0;
  #total = 0;

  constructor(linkType: 'ethernet' | 'ip', sink: Pick<FrameSink, 'frame'>) {
    this.#linkType = linkType;
    this.#sink = sink;
  }

  /** Owns `packet`. The sink gets it, alone or merged, by the next `flush`. */
  add(packet: mbuf_t): void {
    const plain =
      mbuf_next(packet) === null &&
      segmentation(packet) === Segmentation.None &&
      checksumState(packet) !== Checksum.Partial;
    const head = this.#head;
    if (plain && head !== null && this.#follows(head, packet) && this.#isIntact(head) && this.#isIntact(packet)) {
      this.#append(head, packet);
      return;
    }
    this.flush();
    if (!(plain && this.#start(packet))) this.#sink.frame(packet);
  }

  /** Hands on what is held. Call it at the end of each batch. */
  flush(): void {
    const head = this.#head;
    if (head === null) return;
    this.#head = null;
    if (this.#count > 1) {
      const ip = mbuf_offset(head) + this.#ip;
      const length = this.#payload - this.#tcp + this.#total;
      setIpLength(ip, this.#tcp - this.#ip + length);
      view.setUint16(mbuf_offset(head) + this.#tcp + Tcp.Checksum, fold(addressSum(ip, Protocol.Tcp) + length));
      setChecksum(head, Checksum.Partial, this.#tcp, Tcp.Checksum);
      setSegmentation(head, ipVersion(view, ip) === 4 ? Segmentation.Tcp4 : Segmentation.Tcp6, this.#size);
    }
    this.#sink.frame(head);
  }

  /** Holds a segment that others may follow: writable data with no flag but ACK, and no IP options. */
  #start(packet: mbuf_t): boolean {
    const frame = mbuf_offset(packet);
    const end = frame + mbuf_len(packet);
    const ip = locateIp(frame, end, this.#linkType);
    if (ip < 0) return false;
    const tcp = ip + (ipVersion(view, ip) === 4 ? Ipv4.HeaderLength : Ipv6.HeaderLength);
    if (tcp + Tcp.HeaderLength >= end || locateTransport(ip, end, Protocol.Tcp) !== tcp) return false;
    const payload = tcp + tcpHeaderLength(view, tcp);
    if (payload < tcp + Tcp.HeaderLength || payload >= end || ip + ipLength(ip) !== end) return false;
    if (view.getUint8(tcp + Tcp.Flags) !== TcpFlag.Ack || mbuf_mclhasreference(packet)) return false;
    this.#head = packet;
    this.#count = 1;
    this.#ip = ip - frame;
    this.#tcp = tcp - frame;
    this.#payload = payload - frame;
    this.#size = end - payload;
    this.#total = this.#size;
    return true;
  }

  /** Whether the headers of `packet` are those that segmentation would give the next segment. */
  #follows(head: mbuf_t, packet: mbuf_t): boolean {
    const size = mbuf_len(packet) - this.#payload;
    if (size <= 0 || size > this.#size || this.#payload + this.#total + size > Limit.FrameLength) return false;
    const a = mbuf_offset(head);
    const b = mbuf_offset(packet);
    const tcp = this.#tcp;
    return (
      view.getInt32(b + tcp + Tcp.Sequence) === ((view.getInt32(a + tcp + Tcp.Sequence) + this.#total) | 0) &&
      (view.getUint16(b + tcp + Tcp.DataOffset) & ~TcpFlag.Psh) === view.getUint16(a + tcp + Tcp.DataOffset) &&
      same(a, b, 0, this.#ip) &&
      this.#ipFollows(a + this.#ip, b + this.#ip) &&
      ipLength(b + this.#ip) === mbuf_len(packet) - this.#ip &&
      same(a + tcp, b + tcp, Tcp.SourcePort, Tcp.Sequence) &&
      same(a + tcp, b + tcp, Tcp.Acknowledgment, Tcp.DataOffset) &&
      same(a + tcp, b + tcp, Tcp.Window, Tcp.Checksum) &&
      same(a, b, tcp + Tcp.UrgentPointer, this.#payload)
    );
  }

  #ipFollows(a: number, b: number): boolean {
    if (ipVersion(view, a) === 6) {
      return same(a, b, 0, Ipv6.PayloadLength) && same(a, b, Ipv6.NextHeader, Ipv6.HeaderLength);
    }
    return (
      view.getUint16(b + Ipv4.Identification) === ((view.getUint16(a + Ipv4.Identification) + this.#count) & 0xffff) &&
      same(a, b, 0, Ipv4.TotalLength) &&
      same(a, b, Ipv4.Fragment, Ipv4.Checksum) &&
      same(a, b, Ipv4.Source, Ipv4.HeaderLength)
    );
  }

  /** Verifies a segment's checksums. The merged packet gets new ones, which would hide any damage. */
  #isIntact(packet: mbuf_t): boolean {
    if (packet === this.#head && this.#count > 1) return true;
    const frame = mbuf_offset(packet);
    const ip = frame + this.#ip;
    if (ipVersion(view, ip) === 4 && sumBytes(view, ip, Ipv4.HeaderLength) !== 0xffff) return false;
    if (checksumState(packet) === Checksum.Verified) return true;
    const length = mbuf_len(packet) - this.#tcp;
    return sumBytes(view, frame + this.#tcp, length, addressSum(ip, Protocol.Tcp) + length) === 0xffff;
  }

  #append(head: mbuf_t, packet: mbuf_t): void {
    const flags = view.getUint8(mbuf_offset(packet) + this.#tcp + Tcp.Flags);
    const size = mbuf_len(packet) - this.#payload;
    view.setUint8(mbuf_offset(head) + this.#tcp + Tcp.Flags, flags);
    mbuf_adj(packet, this.#payload);
    mbuf_concatenate(head, packet);
    this.#total += size;
    if (++this.#count === Limit.Segments || size < this.#size || flags !== TcpFlag.Ack) this.flush();
  }
}
