import type { Timer } from '../../base/clock.js';
import { copyIn, mbuf_copydata, mbuf_frombytes } from '../../mbuf/copy.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_allocpacket, mbuf_freem, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import { Ipv6 } from '../../wire/ip.js';
import { IpLimit } from '../../wire/ip-header.js';
import { Ipv6Fragment } from '../../wire/ip-options.js';
import type { IpArrival } from './IpArrival.js';
import type { IpHost } from './IpHost.js';

const MOST_DATAGRAMS = 256;
const MOST_BYTES = 4 << 20;
/** The limit on fragments in one datagram. It is enough for the largest datagram over the smallest MTU. */
const MOST_FRAGMENTS = 2048;
/** The number of bytes that each fragment counts against `MOST_BYTES` in addition to its own length. */
const OVERHEAD = 256;
/** The number of milliseconds to wait for a datagram's fragments, by family. An ICMP error then reports the timeout. */
const TIMEOUT = { 4: 30_000, 6: 60_000 } as const;
/**
 * The largest reassembled packet in bytes, by family. IPv6's limit applies to the payload, and so excludes the IPv6
 * header and the fragment header, which the reassembled packet keeps.
 */
const LONGEST = { 4: IpLimit.Length, 6: IpLimit.Length + Ipv6.HeaderLength + Ipv6Fragment.HeaderLength } as const;

interface Piece {
  readonly start: number;
  readonly end: number;
  /** A copy of the fragment, including its headers. */
  readonly bytes: Uint8Array;
}

interface Datagram {
  readonly key: string;
  readonly timer: Timer;
  /** The fragments received so far, sorted by offset. They never overlap. */
  readonly pieces: Piece[];
  /** The arrival of the fragment at offset 0, or null until that fragment is received. */
  first: IpArrival | null;
  /** The length of the whole payload in bytes, or -1 until the last fragment is received. */
  total: number;
  received: number;
  cost: number;
}

/** Reassembles IPv4 and IPv6 fragments. It keeps copies on the heap, so incomplete datagrams hold no pool memory. */
export class Reassembler {
  /** The incomplete datagrams, oldest first. */
  private readonly datagrams = new Map<string, Datagram>();
  private cost = 0;

  constructor(private readonly host: IpHost) {}

  get size(): number {
    return this.datagrams.size;
  }

  /**
   * Takes ownership of a fragment. Its payload follows `arrival.headerLength` bytes of headers, and belongs at offset
   * `start` of the datagram. If the fragment completes the datagram, the result is the first fragment's unchanged
   * headers followed by the whole payload. Otherwise the result is null.
   */
  add(packet: mbuf_t, arrival: IpArrival, identification: number, start: number, more: boolean): mbuf_t | null {
    const { family } = arrival.source;
    const end = start + mbuf_pkthdr_len(packet) - arrival.headerLength;
    if (end === start || (more && end % 8 !== 0) || arrival.headerLength + end > LONGEST[family]) {
      this.host.drop(packet, 'fragmentMalformed');
      return null;
    }
    const piece = { start, end, bytes: mbuf_copydata(packet, 0, Buffer.allocUnsafeSlow(mbuf_pkthdr_len(packet))) };
    mbuf_freem(packet);
    const key = `${arrival.interfaceIndex} ${identification} ${keyOf(arrival.source)} ${keyOf(arrival.destination)}`;
    const datagram = this.datagrams.get(key) ?? this.open(key, TIMEOUT[family]);
    if (!this.insert(datagram, piece, more)) return null;
    if (start === 0) datagram.first = arrival.clone();
    if (datagram.received === datagram.total) return this.join(datagram, LONGEST[family]);
    while (this.cost > MOST_BYTES || this.datagrams.size > MOST_DATAGRAMS) {
      const [oldest] = this.datagrams.values();
      this.abandon(oldest, 'reassemblyEvicted');
    }
    return null;
  }

  clear(): void {
    for (const datagram of this.datagrams.values()) this.remove(datagram);
  }

  private open(key: string, timeout: number): Datagram {
    const timer = this.host.clock.createTimer(() => this.expire(datagram), { background: true });
    const datagram: Datagram = { key, timer, pieces: [], first: null, total: -1, received: 0, cost: 0 };
    timer.arm(timeout);
    this.datagrams.set(key, datagram);
    return datagram;
  }

  /**
   * Adds a fragment to a datagram, and returns whether it was accepted. An exact duplicate is ignored. Any other
   * overlap, or a conflict about the total length, discards the whole datagram (RFC 5722; RFC 8200, 4.5).
   */
  private insert(datagram: Datagram, piece: Piece, more: boolean): boolean {
    const { pieces, total } = datagram;
    const index = pieces.findLastIndex((other) => other.start < piece.end) + 1;
    const before = pieces[index - 1];
    if (before?.start === piece.start && before.end === piece.end) {
      this.host.drop(null, 'fragmentDuplicate');
      return false;
    }
    const endsWrongly = more ? total >= 0 && piece.end >= total : total >= 0 || index < pieces.length;
    if ((index > 0 && before.end > piece.start) || endsWrongly) return this.abandon(datagram, 'fragmentOverlap');
    if (pieces.length >= MOST_FRAGMENTS) return this.abandon(datagram, 'reassemblyEvicted');
    pieces.splice(index, 0, piece);
    if (!more) datagram.total = piece.end;
    datagram.received += piece.end - piece.start;
    datagram.cost += piece.bytes.length + OVERHEAD;
    this.cost += piece.bytes.length + OVERHEAD;
    return true;
  }

  private join(datagram: Datagram, longest: number): mbuf_t | null {
    this.remove(datagram);
    const [first] = datagram.pieces;
    const headerLength = first.bytes.length - first.end;
    const length = headerLength + datagram.total;
    const packet = length > longest ? null : mbuf_allocpacket(length);
    if (packet === null) {
      this.host.drop(null, length > longest ? 'fragmentMalformed' : 'noBuffers');
      return null;
    }
    copyIn(packet, 0, first.bytes, 0, headerLength);
    for (const { start, end, bytes } of datagram.pieces) {
      copyIn(packet, headerLength + start, bytes, bytes.length - (end - start), end - start);
    }
    this.host.counts.ipReassembled++;
    return packet;
  }

  private expire(datagram: Datagram): void {
    this.abandon(datagram, 'reassemblyTimeout');
    if (datagram.first === null) return;
    const quote = mbuf_frombytes(datagram.pieces[0].bytes);
    if (quote === null) return;
    this.host.icmpErrors.send(quote, datagram.first, 'reassemblyTimeout', 0);
    mbuf_freem(quote);
  }

  private abandon(datagram: Datagram, reason: string): false {
    this.remove(datagram);
    this.host.drop(null, reason);
    return false;
  }

  private remove(datagram: Datagram): void {
    datagram.timer.cancel();
    this.datagrams.delete(datagram.key);
    this.cost -= datagram.cost;
  }
}

function keyOf(address: IpAddress): string {
  return address.family === 4 ? `${address.w0}` : `${address.w0}:${address.w1}:${address.w2}:${address.w3}`;
}
