import type { TcpHeader } from '../../wire/TcpHeader.js';
import type { Arrival } from '../transport.js';
import { Bytes, Time, Window } from './limits.js';
import { advance } from './sequence.js';
import { portPair, TupleHash } from './TupleHash.js';

/** The MSS values that a cookie can encode. */
const SIZES = [Bytes.LeastMss, 536, 1220, 1360, 1440, 1460, 8940, 8960];

const enum Bits {
  /** The bits of the sequence number that index `SIZES`. The other bits are the signature. */
  Size = 0x7,
  /** The bits of the timestamp that hold the peer's window scale. All ones means no scaling. */
  Scale = 0xf,
  Sack = 0x10,
  Options = 0x1f,
}

/**
 * Lets a listener with a full backlog answer a SYN without storing any state (RFC 4987, 3.6). The SYN-ACK encodes the
 * MSS in its sequence number and the other options in its timestamp. The peer's ACK returns both.
 */
export class SynCookies {
  private readonly hash = new TupleHash();

  /** Returns the sequence number for the SYN-ACK that answers `syn`. */
  sequence(arrival: Arrival, syn: TcpHeader, mss: number, now: number): number {
    let size = SIZES.length - 1;
    while (SIZES[size] > mss) size--;
    return this.sign(arrival, syn, syn.sequence, size, now);
  }

  /** Returns the SYN-ACK's timestamp: the latest value up to `clock` whose low bits encode the options of `syn`. */
  timestamp(syn: TcpHeader, clock: number): number {
    const scale = syn.windowScale < 0 ? Bits.Scale : Math.min(syn.windowScale, Window.LargestScale);
    const options = scale | (syn.sackPermitted ? Bits.Sack : 0);
    return advance(clock, -((clock - options) & Bits.Options));
  }

  /** Returns whether `ack` carries a valid cookie. If so, it reconstructs the original SYN in `syn`. */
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
