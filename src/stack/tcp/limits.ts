/** TCP's limits and timeouts. docs/tcp-protocol.md lists them for users. */

/** Sizes in bytes. */
export const enum Bytes {
  InitialReceiveBuffer = 128 * 1024,
  ReceiveBuffer = 4 * 1024 * 1024,
  InFlight = 4 * 1024 * 1024,
  /** A write completes once at most this much data is unsent. */
  Unsent = 256 * 1024,
  /** The most that one connection sends before the driver and the other connections get a turn. */
  Burst = 512 * 1024,
  /**
   * The largest buffer that is allocated. Larger ones cost twice as much per byte, because malloc uses mmap for each.
   */
  Chunk = 64 * 1024,
  /** The size of a block that several short writes share. */
  SmallBlock = 2048,
  /** A smaller MSS is raised to this, so that a peer cannot make the stack send more header bytes than data. */
  LeastMss = 128,
}

/** Times in milliseconds. */
export const enum Time {
  DelayedAck = 40,
  /**
   * The round-trip time from which a path counts as long. On a shorter path, a window is sent as one burst, so the
   * spacing of segments does not matter.
   */
  LongRoundTrip = 2,
  InitialRto = 1000,
  /**
   * The minimum by which the RTO exceeds the round-trip time. RFC 6298 has a minimum RTO of 1 s; this is Linux's value.
   */
  RtoMargin = 200,
  LongestRto = 60_000,
  LeastProbeTimeout = 10,
  /** The longest wait for a window that is smaller than a segment to grow. */
  SmallWindow = 1000,
  ChallengeAckGap = 100,
  EmptyPoolRetry = 2,
  TimeWait = 60_000,
  /** How long a held SYN waits for a decision. A Linux client gives up after 127 s. */
  HeldSyn = 130_000,
  /** How long a connection without a socket may make no progress. */
  Orphan = 60_000,
  /** How long the peer's window may stay at zero after `end()`. */
  EndedStall = 300_000,
  KeepAliveDelay = 7_200_000,
  KeepAliveInterval = 1000,
  /** The time after a failed MTU probe until larger sizes are probed again (RFC 4821, 7.3). */
  MtuSearchGap = 600_000,
  /** A SYN cookie is valid for between one and two of these periods. */
  CookiePeriod = 64_000,
  /** After 24 days a timestamp can no longer be compared (RFC 7323, 5.5). */
  TimestampLife = 24 * 86_400_000,
}

export const enum Retries {
  Syn = 6,
  SynAck = 5,
  Data = 15,
  KeepAlive = 10,
  /** The number of retransmissions of the oldest segment that restart the retransmission timer. Later ones do not. */
  TimerRestarts = 3,
}

/**
 * The number of segments that are acknowledged without delay at the start of a connection, after an idle period, and
 * after a delayed ACK has timed out with no reply to carry it.
 */
export const QUICK_ACKS = 16;

export const enum Window {
  /** The window scale (a shift count) that the stack announces. It is enough for `Bytes.ReceiveBuffer`. */
  Scale = 7,
  LargestScale = 14,
  LargestField = 0xffff,
}

/** The limits on all connections of one stack together. */
export interface TcpLimits {
  /** The maximum number of connections in any state. */
  connections: number;
  halfOpen: number;
  timeWait: number;
  orphans: number;
  /** The maximum total of undelivered bytes in orphans, which are connections whose socket has been destroyed. */
  orphanBytes: number;
  /** The maximum bytes of memory for unread data. Above half of this, receive windows return to their initial size. */
  receiveBytes: number;
  /** The maximum bytes of memory for out-of-order data. */
  reassemblyBytes: number;
}

export const DEFAULT_LIMITS: TcpLimits = {
  connections: 131_072,
  halfOpen: 4096,
  timeWait: 8192,
  orphans: 16_384,
  orphanBytes: 64 << 20,
  receiveBytes: 128 << 20,
  reassemblyBytes: 32 << 20,
};
