/** TCP's bounds and times. docs/tcp-protocol.md lists them for users. */

/** In bytes. */
export const enum Bytes {
  InitialReceiveBuffer = 128 * 1024,
  ReceiveBuffer = 4 * 1024 * 1024,
  InFlight = 4 * 1024 * 1024,
  /** A write completes once no more than this waits to be sent. */
  Unsent = 256 * 1024,
  /** What one connection sends before the driver and the other connections get a turn. */
  Burst = 512 * 1024,
  /** The largest buffer that is allocated. Larger ones cost twice as much a byte, as malloc maps them afresh. */
  Chunk = 64 * 1024,
  /** What short writes share. */
  SmallBlock = 2048,
  /** A peer's MSS is raised to this, so that it cannot make us send more headers than data. */
  LeastMss = 128,
}

/** In milliseconds. */
export const enum Time {
  DelayedAck = 40,
  /** On a path with a shorter round trip, a window leaves as one burst, so the spacing of segments does not matter. */
  LongRoundTrip = 2,
  InitialRto = 1000,
  /** The least that the RTO exceeds the round trip by. RFC 6298 has 1 s; this is Linux's value. */
  RtoMargin = 200,
  LongestRto = 60_000,
  LeastProbeTimeout = 10,
  /** The longest wait for a window that is smaller than a segment to grow. */
  SmallWindow = 1000,
  ChallengeAckGap = 100,
  EmptyPoolRetry = 2,
  TimeWait = 60_000,
  /** How long a SYN waits for a decision. Linux gives up on its own after 127 s. */
  HeldSyn = 130_000,
  /** How long a connection without a socket may make no progress. */
  Orphan = 60_000,
  /** How long the peer's window may stay shut after `end()`. */
  EndedStall = 300_000,
  KeepAliveDelay = 7_200_000,
  KeepAliveInterval = 1000,
  /** How long a path MTU that was found by probing is believed (RFC 4821, 7.3). */
  MtuSearchGap = 600_000,
  /** A cookie is good for one to two of these. */
  CookiePeriod = 64_000,
  /** After 24 days a timestamp can no longer be compared (RFC 7323, 5.5). */
  TimestampLife = 24 * 86_400_000,
}

export const enum Retries {
  Syn = 6,
  SynAck = 5,
  Data = 15,
  KeepAlive = 10,
  /** Retransmissions of the oldest segment that restart the timeout. Later ones let it run out. */
  TimerRestarts = 3,
}

/** Segments that are acknowledged without delay at the start, after a pause, and after a delay that was in vain. */
export const QUICK_ACKS = 16;

export const enum Window {
  /** Our shift, which is enough for `Bytes.ReceiveBuffer`. */
  Scale = 7,
  LargestScale = 14,
  LargestField = 0xffff,
}

/** The bounds on all connections of one stack together. */
export interface TcpLimits {
  /** In any state. */
  connections: number;
  halfOpen: number;
  timeWait: number;
  orphans: number;
  /** Undelivered bytes that orphans may take over. */
  orphanBytes: number;
  /** Memory for data that sockets have not read. Above half of it, windows stop growing. */
  receiveBytes: number;
  /** Memory for data that came out of order. */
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
