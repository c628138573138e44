/** TCP coalescing (GRO) in software, the inverse of segment.ts. One 64 KiB write costs far less than 45 small ones. */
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
  /**
   * The most mbufs in a coalesced packet, so that a driver can write it without a copy. Each segment takes one or more.
   */
  Pieces = 48,
  FrameLength = 0xffff,
}

const sums = new Uint16Array(Limit.Pieces);

/** Returns the XOR of the four bytes at offset `at` in the frames at `a` and `b`. */
function difference(pool: DataView, a: number, b: number, at: number): number {
  return pool.getInt32(a + at, true) ^ pool.getInt32(b + at, true);
}

/** Returns nonzero if two frames differ between `start` and `end`. The range must be empty or at least four bytes. */
function differences(pool: DataView, a: number, b: number, start: number, end: number): number {
  let bits = 0;
  for (let at = start; at < end; at += 4) bits |= difference(pool, a, b, Math.min(at, end - 4));
  return bits;
}

/**
 * Coalesces TCP segments (GRO): it joins consecutive segments of one flow into one packet with segmentation offload,
 * without copying their payload. Segmenting the result gives the same frames again. All other packets pass through
 * unchanged, and the order of packets is kept.
 *
 * Segments are joined if they are in sequence, have correct checksums, have no IP options or extension headers, and
 * carry no flag but ACK and a final PSH. A run holds up to 48 segments or 64 KiB.
 *
 * Call `add` for each packet, and `flush` in the client's `inputDone`. A link's `output` coalesces by itself, so you
 * need this class only to have fewer packets to inspect.
 */
export class SegmentMerger {
  readonly #linkType: 'ethernet' | 'ip';
  readonly #sink: FrameSink;
  /** The held segments. None is modified until the checksums of all have been verified. */
  readonly #run = new Int32Array(Limit.Pieces);
  #count = 0;
  #pieces = 0;
  /** The offsets of the IP header, the TCP header and the payload from the first byte of each segment. */
  #ip = 0;
  #tcp = 0;
  #payload = 0;
  /** The payload length of the first segment, in bytes. */
  #size = 0;
  /** The payload length of all held segments together, in bytes. */
  #total = 0;

  /** `linkType` is the `type` of the link that the packets come from. `sink.frame` gets and owns each result. */
  constructor(linkType: 'ethernet' | 'ip', sink: FrameSink) {
    this.#linkType = checkLinkType(linkType);
    this.#sink = sink;
  }

  /** The number of segments that wait for `flush`. */
  get size(): number {
    return this.#count;
  }

  /** Takes ownership of `packet`. The sink gets it, alone or coalesced, no later than the next `flush`. */
  add(packet: mbuf_t): void {
    const plain = checksumState(packet) !== Checksum.Partial && segmentation(packet) === Segmentation.None;
    if (this.#count > 0) {
      if (plain && this.#follows(packet) && this.#hold(packet)) return;
      this.flush();
    }
    if (!(plain && this.#start(packet))) this.#sink.frame(packet);
  }

  /** Passes the held segments to the sink. Call it at the end of each batch. */
  flush(): void {
    // Loop, because the sink may call `add`.
    while (this.#count > 0) {
      const count = this.#count;
      const head = this.#run[0] as mbuf_t;
      this.#count = 0;
      if (count === 1) this.#sink.frame(head);
      else if (this.#areIntact(count) && makeWritable(head, this.#payload)) this.#sink.frame(this.#join(count));
      else this.#passOn(count);
    }
  }

  /**
   * Starts a run if the packet is a TCP data segment with no flag but ACK and no IP options. Returns whether it did.
   */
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

  /**
   * Adds a segment to the run, or returns false if the chain would be too long. A short or PSH segment ends the run.
   */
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

  /**
   * Whether `packet` has the headers that segmentation would give the next segment of the run. The sequence number must
   * continue, and an IPv4 id must count up. PSH, lengths and checksums may differ. All else must be equal.
   */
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

  /** Returns nonzero if the IP header at `b` cannot follow the run's first, at `a`. Ignores length and checksum. */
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

  /** Verifies the segments' checksums. The coalesced packet gets new checksums, which would hide any corruption. */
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
    // Concatenate from the last segment backwards, so that no step walks the chain built so far.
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

  /** Passes the segments to the sink unchanged. They are first moved out of `#run`, as the sink may start a new run. */
  #passOn(count: number): void {
    const segments = new PacketList();
    for (let i = 0; i < count; i++) segments.append(this.#run[i] as mbuf_t);
    while (!segments.isEmpty) this.#sink.frame(segments.shift());
  }
}
