import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem } from '../../mbuf/mbuf.js';

export interface IpCounts {
  /** Whole datagrams that were passed to a protocol. */
  ipReceived: number;
  /** Packets given to a link; each fragment is one. */
  ipSent: number;
  ipReassembled: number;
  ipFragmented: number;
  echoesAnswered: number;
  icmpErrorsReceived: number;
  icmpErrorsSent: number;
  addressConflicts: number;
  udpReceived: number;
  udpSent: number;
}

/** What the layers from Ethernet to UDP count, and the drops of every layer. */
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
