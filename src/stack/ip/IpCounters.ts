import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem } from '../../mbuf/mbuf.js';

/** The packet counters of the stack's IP, ICMP and UDP layers. */
export interface IpCounts {
  /** The number of IP datagrams passed to a protocol. A reassembled datagram counts once. */
  ipReceived: number;
  /** The number of IP packets given to a link. Each fragment counts as one packet. */
  ipSent: number;
  /** The number of datagrams that were reassembled from fragments. */
  ipReassembled: number;
  /** The number of datagrams that were fragmented for sending. */
  ipFragmented: number;
  /** The number of ICMP and ICMPv6 echo requests that the stack answered. */
  echoesAnswered: number;
  /** The number of valid ICMP and ICMPv6 error messages received. */
  icmpErrorsReceived: number;
  /** The number of ICMP and ICMPv6 error messages sent. They are rate-limited to a burst of 50, then 100 a second. */
  icmpErrorsSent: number;
  /** The number of messages in which another node claimed one of the stack's addresses. */
  addressConflicts: number;
  /** The number of UDP datagrams delivered to a socket or to a gateway's relay. */
  udpReceived: number;
  /** The number of UDP datagrams sent. */
  udpSent: number;
}

/** Holds the counters of the layers from Ethernet to UDP, and the drop counters of every layer. */
export class IpCounters {
  readonly counts: IpCounts = {
    ipReceived: 0,
    ipSent: 0,
    ipReassembled: 0,
    ipFragmented: 0,
    echoesAnswered: 0,
    icmpErrorsReceived: 0,
    icmpErrorsSent: 0,
    addressConflicts: 0,
    udpReceived: 0,
    udpSent: 0,
  };
  readonly drops: Record<string, number> = {};

  /** Counts a drop, and frees the packet if there is one. */
  drop(packet: mbuf_t | null, reason: string): void {
    if (packet !== null) mbuf_freem(packet);
    this.drops[reason] = (this.drops[reason] ?? 0) + 1;
  }
}
