/**
 * The totals of TCP events since the stack was created. A packet of up to 64 KiB counts as one segment if it is
 * segmented after TCP has sent it, or coalesced before TCP receives it.
 */
export interface TcpEvents {
  /** The number of outgoing connections that were attempted. */
  activeOpens: number;
  /** The number of incoming connections that completed their handshake and were passed to a server. */
  passiveOpens: number;
  /** The number of well-formed segments received. A packet of up to 64 KiB that holds several counts once. */
  segmentsReceived: number;
  /** The number of segments sent, including retransmissions. A packet that is segmented later counts once. */
  segmentsSent: number;
  /** The number of segments that arrived after a gap, and were kept for reassembly. */
  outOfOrder: number;
  /** The number of retransmitted segments. Here a large packet counts once for each MSS that it holds. */
  retransmits: number;
  /** The number of times that SACKs or duplicate ACKs started a loss recovery, without a timeout. */
  fastRecoveries: number;
  /** The number of retransmission timeouts, excluding those of handshakes. */
  timeouts: number;
  /** The number of fast recoveries and timeouts that proved unnecessary, and whose window reduction was undone. */
  spuriousRecoveries: number;
  /** The number of tail loss probes, which are sent when the last segments of a burst are not acknowledged. */
  tailProbes: number;
  /** The number of probes sent because the peer's receive window was zero. */
  windowProbes: number;
  /** The number of times that repeated timeouts made a connection reduce its segment size. */
  mtuFallbacks: number;
  /** The number of larger segments sent after such a fallback, to find the path MTU. */
  mtuProbes: number;
  /** The number of resets sent. */
  resetsSent: number;
  /** The number of valid resets received. */
  resetsReceived: number;
  /** The number of SYNs answered with a SYN cookie, because the backlog was full. */
  cookiesSent: number;
  /** The number of connections established from a SYN cookie. */
  cookiesAccepted: number;
}

/**
 * TCP's counters, as found in `stack.counters().tcp`. Dropped segments are counted in `stack.counters().drops`, under
 * reasons that start with `tcp`.
 */
export interface TcpCounters extends TcpEvents {
  /** The current number of connections in any state, including `halfOpen`, `timeWait` and `orphans`. */
  connections: number;
  /** The current number of incoming connections whose handshake has not completed. */
  halfOpen: number;
  /** The current number of connections in TIME-WAIT. */
  timeWait: number;
  /** The current number of connections that are still closing after their socket was destroyed. */
  orphans: number;
  /** The current number of listening servers. */
  listeners: number;
  /** The bytes of memory that the send, receive and reassembly queues currently hold. */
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
