/** How often each thing has happened since the stack started. A segment of 64 KiB counts as one. */
export interface TcpEvents {
  activeOpens: number;
  passiveOpens: number;
  segmentsReceived: number;
  segmentsSent: number;
  /** Segments that arrived ahead of a gap. */
  outOfOrder: number;
  /** In segments of the MSS. */
  retransmits: number;
  /** Losses repaired from SACKs or duplicate ACKs, without a timeout. */
  fastRecoveries: number;
  timeouts: number;
  /** Recoveries and timeouts that proved needless, and were undone. */
  spuriousRecoveries: number;
  tailProbes: number;
  windowProbes: number;
  /** How often timeouts have made a connection send smaller segments, and the larger ones that it then tried. */
  mtuFallbacks: number;
  mtuProbes: number;
  resetsSent: number;
  resetsReceived: number;
  cookiesSent: number;
  cookiesAccepted: number;
}

/** TCP's part of a stack's counters. Its drops are among the stack's, under names that start with `tcp`. */
export interface TcpCounters extends TcpEvents {
  /** Connections now, in any state. The next three are among them. */
  connections: number;
  halfOpen: number;
  timeWait: number;
  /** Connections that are still closing after their socket has gone. */
  orphans: number;
  listeners: number;
  /** Memory in send, receive and reassembly queues. */
  bufferedBytes: number;
}

export function noEvents(): TcpEvents {
  return {
    activeOpens: 0,
    passiveOpens: 0,
    segmentsReceived: 0,
    segmentsSent: 0,
    outOfOrder: 0,
    retransmits: 0,
    fastRecoveries: 0,
    timeouts: 0,
    spuriousRecoveries: 0,
    tailProbes: 0,
    windowProbes: 0,
    mtuFallbacks: 0,
    mtuProbes: 0,
    resetsSent: 0,
    resetsReceived: 0,
    cookiesSent: 0,
    cookiesAccepted: 0,
  };
}
