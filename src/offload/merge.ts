/** Receive offload in software, the inverse of segment.ts: one write of 64 KiB costs far less than 45 small ones. */
import { countPieces, mbuf_concatenate, withoutFront } from '../mbuf/chain.js';
import { makeWritable } from '../mbuf/copy.js';
import { Checksum, type mbuf_t, Segmentation } from '../mbuf/layout.js';
import { mbuf_len, mbuf_offset, mbuf_pkthdr_len } from '../mbuf/mbuf.js';
import { checksumState, segmentation, setChecksum, setSegmentation } from '../mbuf/offload.js';
import { PacketList } from '../mbuf/PacketList.js';
import { view } from '../mbuf/pool.js';
import { fold, sumBytes } from '../wire/checksum.js';
import { Ipv4, Ipv6, ipVersion, Protocol } from '../wire/ip.js';
import { Tcp, TcpFlag, tcpHeaderLength } from '../wire/tcp.js';
import { addressSum, checkLinkType, ipLength, locateIp, locateTransport, setIpLength } from './locate.js';
import type { FrameSink } from './segment.js';
import { addToSum, beginSums, endSums } from './sum-batch.js';

const enum Limit {
  /** Keeps the chain short enough for a driver to write without copying it. A segment takes at least one. */
  Pieces = 48,
  FrameLength = 0xffff,
}

const sums = new Uint16Array(Limit.Pieces);

/** The bits in which two frames differ in the four bytes at `at`. */
function difference(pool: DataView, a: number, b: number, at: number): number {
  return pool.getInt32(a + at, true) ^ pool.getInt32(b + at, true);
}

/** Not 0 if two frames differ from `start` to `end`, which are 0, or at least four, bytes apart. */
function differences(pool: DataView, a: number, b: number, start: number, end: number): number {
  let bits = 0;
  for (let at = start; at < end; at += 4) bits |= difference(pool, a, b, Math.min(at, end - 4));
  return bits;
}

/**
 * Joins consecutive, in-order TCP segments of one flow into one packet that is to be segmented, without copying their
 * payload. Segmenting the result gives back the very same frames. All else passes through, and order is kept.
 */
export class SegmentMerger {
  readonly #linkType: 'ethernet' | 'ip';
  readonly #sink: FrameSink;
  /** The segments that are held. They are not changed until all have proved intact. */
  readonly #run = new Int32Array(Limit.Pieces);
  #count = 0;
  #pieces = 0;
  /** Where a segment's headers and its payload start, from its first byte. */
  #ip = 0;
  #tcp = 0;
  #payload = 0;
  /** The payload of the first segment, and of all together. */
  #size = 0;
  #total = 0;

  constructor(linkType: 'ethernet' | 'ip', sink: FrameSink) {
    this.#linkType = checkLinkType(linkType);
    this.#sink = sink;
  }

  /** How many segments wait for `flush`. */
  get size(): number {
    return this.#count;
  }

  /** Owns `packet`. The sink gets it, alone or merged, by the next `flush`. */
  add(packet: mbuf_t): void {
    const plain = checksumState(packet) !== Checksum.Partial && segmentation(packet) === Segmentation.None;
    if (this.#count > 0) {
      if (plain && this.#follows(packet) && this.#hold(packet)) return;
      this.flush();
    }
    if (!(plain && this.#start(packet))) this.#sink.frame(packet);
  }

  /** Hands on what is held. Call it at the end of each batch. */
  flush(): void {
    // The sink may add more.
    while (this.#count > 0) {
      const count = this.#count;
      const head = this.#run[0] as mbuf_t;
      this.#count = 0;
      if (count === 1) this.#sink.frame(head);
      else if (this.#areIntact(count) && makeWritable(head, this.#payload)) this.#sink.frame(this.#join(count));
      else this.#passOn(count);
    }
  }

  /** Holds a segment that others may follow: data with no flag but ACK, and no IP options. */
  #start(packet: mbuf_t): boolean {
    const frame = mbuf_offset(packet);
    const readable = frame + mbuf_len(packet);
    const ip = locateIp(frame, readable, this.#linkType);
    if (ip < 0) return false;
    const tcp = ip + (ipVersion(view, ip) === 4 ? Ipv4.HeaderLength : Ipv6.HeaderLength);
    if (tcp + Tcp.HeaderLength > readable || locateTransport(ip, readable, Protocol.Tcp) !== tcp) return false;
    const payload = tcp + tcpHeaderLength(view, tcp);
    const end = frame + mbuf_pkthdr_len(packet);
    if (payload < tcp + Tcp.HeaderLength || payload > readable || payload >= end) return false;
    if (ip + ipLength(ip) !== end || view.getUint8(tcp + Tcp.Flags) !== TcpFlag.Ack) return false;
    this.#ip = ip - frame;
    this.#tcp = tcp - frame;
    this.#payload = payload - frame;
    this.#size = end - payload;
    this.#total = 0;
    this.#pieces = 0;
    return this.#hold(packet);
  }

  /** Adds a segment to the run, unless the chain would grow too long, and ends the run if none can follow. */
  #hold(packet: mbuf_t): boolean {
    const pieces = this.#pieces + countPieces(packet) - Number(this.#count > 0 && mbuf_len(packet) === this.#payload);
    if (pieces > Limit.Pieces) return false;
    const size = mbuf_pkthdr_len(packet) - this.#payload;
    this.#run[this.#count++] = packet;
    this.#pieces = pieces;
    this.#total += size;
    if (size < this.#size || view.getUint8(mbuf_offset(packet) + this.#tcp + Tcp.Flags) !== TcpFlag.Ack) this.flush();
    return true;
  }

  /** Whether the headers of `packet` are those that segmentation would give the next segment. */
  #follows(packet: mbuf_t): boolean {
    const size = mbuf_pkthdr_len(packet) - this.#payload;
    if (size <= 0 || size > this.#size || this.#payload + this.#total + size > Limit.FrameLength) return false;
    const a = mbuf_offset(this.#run[0] as mbuf_t);
    const b = mbuf_offset(packet);
    const ip = this.#ip;
    const tcp = this.#tcp;
    const pool = view;
    if (mbuf_len(packet) < this.#payload) return false;
    const sequence = (pool.getInt32(a + tcp + Tcp.Sequence) + this.#total) | 0;
    const flagsAndWindow = pool.getInt32(b + tcp + Tcp.DataOffset) & ~(TcpFlag.Psh << 16);
    const bits =
      (pool.getInt32(b + tcp + Tcp.Sequence) ^ sequence) |
      (pool.getInt32(a + tcp + Tcp.DataOffset) ^ flagsAndWindow) |
      (pool.getUint16(a + tcp + Tcp.UrgentPointer) ^ pool.getUint16(b + tcp + Tcp.UrgentPointer)) |
      difference(pool, a, b, tcp + Tcp.SourcePort) |
      difference(pool, a, b, tcp + Tcp.Acknowledgment) |
      differences(pool, a, b, tcp + Tcp.HeaderLength, this.#payload) |
      differences(pool, a, b, 0, ip) |
      this.#ipDifferences(pool, a + ip, b + ip);
    return bits === 0 && ipLength(b + ip) === mbuf_pkthdr_len(packet) - ip;
  }

  /** Leaves out the length and the header's checksum. */
  #ipDifferences(pool: DataView, a: number, b: number): number {
    if (ipVersion(pool, a) === 6) {
      return difference(pool, a, b, Ipv6.VersionAndFlow) | differences(pool, a, b, Ipv6.NextHeader, Ipv6.HeaderLength);
    }
    const identification = (pool.getUint16(a + Ipv4.Identification) + this.#count) & 0xffff;
    return (
      (pool.getUint16(b + Ipv4.Identification) ^ identification) |
      (pool.getUint16(a + Ipv4.VersionAndLength) ^ pool.getUint16(b + Ipv4.VersionAndLength)) |
      difference(pool, a, b, Ipv4.Fragment) |
      difference(pool, a, b, Ipv4.Source) |
      difference(pool, a, b, Ipv4.Destination)
    );
  }

  /** Verifies the segments' checksums. The merged packet gets new ones, which would hide any damage. */
  #areIntact(count: number): boolean {
    const firstIp = mbuf_offset(this.#run[0] as mbuf_t) + this.#ip;
    const ipv4 = ipVersion(view, firstIp) === 4;
    const addresses = addressSum(firstIp, Protocol.Tcp);
    beginSums(sums);
    for (let i = 0; i < count; i++) {
      const packet = this.#run[i] as mbuf_t;
      if (ipv4 && sumBytes(view, mbuf_offset(packet) + this.#ip, Ipv4.HeaderLength) !== 0xffff) return false;
      const length = mbuf_pkthdr_len(packet) - this.#tcp;
      const verified = checksumState(packet) === Checksum.Verified;
      sums[i] = verified ? 0xffff : fold(addresses + length);
      if (!verified) addToSum(i, packet, this.#tcp, length);
    }
    endSums();
    for (let i = 0; i < count; i++) if (sums[i] !== 0xffff) return false;
    return true;
  }

  #join(count: number): mbuf_t {
    const run = this.#run;
    const head = run[0] as mbuf_t;
    const ip = mbuf_offset(head) + this.#ip;
    const tcp = mbuf_offset(head) + this.#tcp;
    view.setUint8(tcp + Tcp.Flags, view.getUint8(mbuf_offset(run[count - 1] as mbuf_t) + this.#tcp + Tcp.Flags));
    // From the back, so that no step walks the chain that has been built so far.
    let tail = withoutFront(run[count - 1] as mbuf_t, this.#payload);
    for (let i = count - 2; i > 0; i--) {
      const payload = withoutFront(run[i] as mbuf_t, this.#payload);
      mbuf_concatenate(payload, tail);
      tail = payload;
    }
    mbuf_concatenate(head, tail);
    const length = this.#payload - this.#tcp + this.#total;
    setIpLength(ip, this.#tcp - this.#ip + length);
    view.setUint16(tcp + Tcp.Checksum, fold(addressSum(ip, Protocol.Tcp) + length));
    setChecksum(head, Checksum.Partial, this.#tcp, Tcp.Checksum);
    setSegmentation(head, ipVersion(view, ip) === 4 ? Segmentation.Tcp4 : Segmentation.Tcp6, this.#size);
    return head;
  }

  /** Hands the segments on as they came. They leave `#run` first, as the sink may start another. */
  #passOn(count: number): void {
    const segments = new PacketList();
    for (let i = 0; i < count; i++) segments.append(this.#run[i] as mbuf_t);
    while (!segments.isEmpty) this.#sink.frame(segments.shift());
  }
}
