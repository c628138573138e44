import type { TcpHeader } from '../../wire/TcpHeader.js';
import type { Arrival } from '../transport.js';
import { Bytes, Time, Window } from './limits.js';
import { advance } from './sequence.js';
import { portPair, TupleHash } from './TupleHash.js';

/** The sizes that a cookie can name. */
const SIZES = [Bytes.LeastMss, 536, 1220, 1360, 1440, 1460, 8940, 8960];

const enum Bits {
  /** In the sequence number; the rest of it is the signature. */
  Size = 0x7,
  /** In the timestamp. All ones means no scaling. */
  Scale = 0xf,
  Sack = 0x10,
  Options = 0x1f,
}

/**
 * Lets a listener whose backlog is full answer a SYN without keeping anything (RFC 4987, 3.6). The MSS travels in our
 * sequence number and the other options in our timestamp, and both come back in the peer's ACK.
 */
export class SynCookies {
  private readonly hash = new TupleHash();

  /** The sequence number for the answer to `syn`. */
  sequence(arrival: Arrival, syn: TcpHeader, mss: number, now: number): number {
    let size = SIZES.length - 1;
    while (SIZES[size] > mss) size--;
    return this.sign(arrival, syn, syn.sequence, size, now);
  }

  /** The timestamp for the answer to `syn`: the latest before `clock` that spells its options. */
  timestamp(syn: TcpHeader, clock: number): number {
    const scale = syn.windowScale < 0 ? Bits.Scale : Math.min(syn.windowScale, Window.LargestScale);
    const options = scale | (syn.sackPermitted ? Bits.Sack : 0);
    return advance(clock, -((clock - options) & Bits.Options));
  }

  /** If `ack` returns a cookie, makes `syn` the SYN that it was given for, and returns true. */
  redeem(arrival: Arrival, ack: TcpHeader, syn: TcpHeader, now: number): boolean {
    const cookie = advance(ack.acknowledgment, -1);
    const first = advance(ack.sequence, -1);
    const size = cookie & Bits.Size;
    const isFresh = cookie === this.sign(arrival, ack, first, size, now);
    if (!isFresh && cookie !== this.sign(arrival, ack, first, size, now - Time.CookiePeriod)) return false;
    syn.reset(ack.sourcePort, ack.destinationPort, first, 0, 0);
    syn.mss = SIZES[size];
    if (ack.hasTimestamps) {
      const scale = ack.timestampEcho & Bits.Scale;
      syn.hasTimestamps = true;
      syn.timestamp = ack.timestamp;
      syn.windowScale = scale === Bits.Scale ? -1 : scale;
      syn.sackPermitted = (ack.timestampEcho & Bits.Sack) !== 0;
    }
    return true;
  }

  private sign(arrival: Arrival, header: TcpHeader, first: number, size: number, now: number): number {
    const ports = portPair(header.destinationPort, header.sourcePort);
    const period = Math.floor(now / Time.CookiePeriod);
    return (this.hash.of(arrival.destination, arrival.source, ports, first, (period << 3) | size) & ~Bits.Size) | size;
  }
}
