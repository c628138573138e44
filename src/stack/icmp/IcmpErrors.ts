import { mbuf_copydata } from '../../mbuf/copy.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import type { Family } from '../../wire/addresses.js';
import {
  buildIcmpError,
  Icmp,
  type IcmpErrorKind,
  icmpErrorCode,
  icmpProtocol,
  isIcmpError,
  reportedMtu,
} from '../../wire/icmp.js';
import { IpLimit, ipHeaderLength, parseQuote, type Quote } from '../../wire/ip-header.js';
import type { IpArrival } from '../ip/IpArrival.js';
import type { IpHost } from '../ip/IpHost.js';
import { IpPath } from '../ip/IpPath.js';
import type { DeliveryError } from '../transport.js';
import { aimBack, sendIcmp } from './send.js';

/** Sent errors are rate-limited by a token bucket (RFC 4443, 2.4): its size, and the time to gain one token. */
const BURST = 50;
const MILLISECONDS_EACH = 10;
/** The largest ICMP error in bytes, with its IP header, by family (RFC 1812, 4.3.2.3; RFC 4443, 2.4). */
const LONGEST = { 4: 576, 6: IpLimit.Ipv6Mtu } as const;

/** Sends ICMP errors, and passes each received error to the transport whose packet it quotes. */
export class IcmpErrors {
  private readonly path: IpPath;
  private tokens = BURST;
  private refilledAt = 0;

  constructor(private readonly host: IpHost) {
    this.path = new IpPath(host);
  }

  /**
   * Sends an ICMP error about `packet`, if RFC 1122, 3.2.2 and RFC 4443, 2.4 allow one. The caller keeps the packet.
   */
  send(packet: mbuf_t, arrival: IpArrival, kind: IcmpErrorKind, pointer: number): void {
    const { host, path } = this;
    const { family } = arrival.source;
    if ((arrival.toGroup || arrival.linkGroup) && kind !== 'unknownOption') return;
    if (!aimBack(path, arrival)) return;
    if (!this.takeToken()) {
      host.drop(null, 'icmpRateLimited');
      return;
    }
    const bytes = quoteOf(packet, family);
    const quote = parseQuote(bytes, family);
    if (quote === null && family === 4) return;
    if (quote?.protocol === icmpProtocol(family) && isIcmpError(family, quote.transport.getUint8(Icmp.Type))) return;
    if (sendIcmp(path, buildIcmpError(family, kind, pointer, bytes))) host.counts.icmpErrorsSent++;
    else host.drop(null, 'noBuffers');
  }

  /** Processes a received ICMP error whose checksum has been verified. */
  input(message: Uint8Array, arrival: IpArrival): void {
    const { host } = this;
    const { family } = arrival.source;
    const code = icmpErrorCode(family, message[Icmp.Type], message[Icmp.Code]);
    if (code === null) {
      host.drop(null, 'icmpIgnored');
      return;
    }
    const quote = parseQuote(message.subarray(Icmp.HeaderLength), family);
    if (quote === null || arrival.toGroup || !quote.source.equals(arrival.destination)) {
      host.drop(null, 'icmpMalformed');
      return;
    }
    host.counts.icmpErrorsReceived++;
    if (code === 'EMSGSIZE' && !this.lowerMtu(quote, reportedMtu(family, message), arrival)) return;
    this.notify(quote, code);
  }

  /** Tells the transport that sent `packet` that the next hop does not answer. The caller keeps the packet. */
  reportUnreachable(packet: mbuf_t, family: Family): void {
    const quote = parseQuote(quoteOf(packet, family), family);
    if (quote !== null) this.notify(quote, 'EHOSTUNREACH');
  }

  /**
   * Applies a report of a lower path MTU, and returns false if the report is not credible. A report never raises the
   * path MTU (RFC 1191, 3; RFC 8201, 4).
   */
  private lowerMtu(quote: Quote, mtu: number, arrival: IpArrival): boolean {
    const { host, path } = this;
    const { source, destination } = quote;
    // ICMP has no `expects` method, because the stack keeps no record of the echo replies that it has sent.
    const transport = host.eventsOf(quote.protocol);
    if (transport === undefined || transport.expects?.(errorAbout(quote, 'EMSGSIZE')) === false) return false;
    if (!path.aim(destination, source, arrival.interfaceIndex) || mtu >= path.linkMtu) return false;
    if (destination.family === 6 && mtu < IpLimit.Ipv6Mtu) return false;
    // A router that predates RFC 1191 reports an MTU of 0, which the cache would take to mean "unknown".
    if (mtu < path.mtu) host.pathMtus.set(destination, Math.max(mtu, 1));
    return true;
  }

  private notify(quote: Quote, code: DeliveryError['code']): void {
    this.host.eventsOf(quote.protocol)?.error?.(errorAbout(quote, code));
  }

  private takeToken(): boolean {
    const now = this.host.clock.now();
    this.tokens = Math.min(BURST, this.tokens + (now - this.refilledAt) / MILLISECONDS_EACH);
    this.refilledAt = now;
    if (this.tokens < 1) return false;
    this.tokens--;
    return true;
  }
}

function errorAbout({ source, destination, transport }: Quote, code: DeliveryError['code']): DeliveryError {
  return { code, local: source, remote: destination, header: transport };
}

function quoteOf(packet: mbuf_t, family: Family): Uint8Array {
  const room = LONGEST[family] - ipHeaderLength(family) - Icmp.HeaderLength;
  return mbuf_copydata(packet, 0, Buffer.allocUnsafe(Math.min(room, mbuf_pkthdr_len(packet))));
}
