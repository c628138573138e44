/**
 * The limits and timeouts of a gateway. docs/gateway.md and the TSDoc of the public types repeat many of these values,
 * so change them together.
 */

/** Limits on the number of items. */
export const enum Most {
  /** The default of `maxFlows`, if the open-file limit allows that many. */
  FlowsByDefault = 65_536,
  /** The largest value that `maxFlows` accepts. */
  Flows = 100_000,
  /** File descriptors that the default of `maxFlows` leaves for DNS and for the rest of the program. */
  SpareDescriptors = 512,
  /** SYNs that wait for the policy or for the remote peer, and also the listen backlog of a published TCP port. */
  Backlog = 4096,
  /** Clients of a published port that are accepted before other work gets a turn. */
  AcceptsAtOnce = 64,
  /** Connections that were reset while the link was down, and whose guests are sent a reset when the link is back. */
  UntoldResets = 16_384,
  /** UDP and ping sockets together take at most one in this many of the machine's ephemeral ports. */
  PortShare = 4,
  /** UDP and ping sockets that are evicted when the host machine has run out of file descriptors or ports. */
  EvictionsInShortage = 16,
  /** Flows that remote peers may open from new ports to one socket of a guest, without the guest answering them. */
  UnansweredFlows = 256,
  /** Attempts to find a free source port for a client of a published UDP port. */
  SourcePortTries = 64,
  PublishedPorts = 4096,
  /** Entries in the `hostPorts` option. */
  HostPorts = 256,
  /** Destinations with faults of their own, in each direction. */
  Faults = 256,
  /** Rules in each of `allow` and `deny`. */
  Rules = 65_536,
  /** Pairs of an `allow` and a `deny` rule. With more, the warning that a `deny` hides an `allow` is skipped. */
  RulePairs = 1_000_000,
  /** Addresses whose names are remembered, and the names of each address. CNAME targets have the same limits. */
  NamedAddresses = 16_384,
  NamesOfAddress = 16,
}

/** Sizes in bytes. */
export const enum Size {
  /** The data that all flows may hold until guests acknowledge it. Beyond this, a flow reads one segment at a time. */
  Unacknowledged = 64 << 20,
  /** The most that a flow reads from its host socket at a time. At 512 KiB, a download is a tenth slower. */
  ReadAhead = 2 << 20,
  /** A shorter read is copied out of the pool, so that it does not hold a large cluster until it is acknowledged. */
  LeastAdopted = 16 * 1024,
  /**
   * After one side of a flow has failed, the data that the other side may send without accepting any of the data that
   * waits for it. Beyond this, that side is reset.
   */
  Discarded = 16 << 20,
  /**
   * The undelivered data that is not reported as a loss when a flow ends in a reset. Programs often close a connection
   * without reading a last message, such as TLS's close_notify.
   */
  ToleratedLoss = 1024,
  /**
   * The datagrams that may wait for the policy, in one flow and in all the flows of one protocol. Each datagram counts
   * as its payload plus `DatagramOverhead`.
   */
  UndecidedInFlow = 256 * 1024,
  UndecidedInAll = 16 << 20,
  DatagramOverhead = 256,
  /** The send buffer and the receive buffer that are requested for a host socket of UDP or ping. */
  DatagramBuffer = 2 << 20,
  /** Without the addon, the data that may be queued inside Node for one host socket. */
  QueuedInNode = 256 * 1024,
  /** The payload that an ICMP error quotes. With its headers, the error fits 576 bytes (RFC 1812, 4.3.2.3). */
  IcmpQuote = 512,
}

/** Times in milliseconds. */
export const enum Timeout {
  /** The defaults of `policyTimeout` and `udpTimeout`. */
  Policy = 5000,
  Udp = 180_000,
  /** How long a flow of pings may be silent (RFC 5508, REQ-2). */
  Ping = 60_000,
  /** How long a refused UDP or ping flow stays refused, so that the policy is not asked about every datagram. */
  Refusal = 2000,
  /**
   * The idle time before the first keep-alive probe to a guest, and the longest interval between probes. The ten probes
   * back off exponentially and take 12 minutes, so a guest that answers none is given up after 13.
   */
  GuestKeepAlive = 60_000,
  GuestKeepAliveGap = 240_000,
  /** The idle time before the first keep-alive probe to a remote peer. */
  HostKeepAlive = 900_000,
  /** After one side of a flow has failed, how long the other side may accept none of its data before it is reset. */
  Stall = 300_000,
  /** The longest interval at which a failed flow polls for the delivery of that data, which no event reports. */
  LongestPoll = 1000,
  /**
   * When a guest's first SYN retransmission is overdue. It is due after a second, and the rest allows for late timers.
   */
  SynRepeat = 1500,
  /** The shortest interval between two scans for abandoned SYNs. */
  Sweep = 250,
  /** How long the limit on UDP and ping sockets stays lowered after file descriptors or ports have run out. */
  Shortage = 10_000,
  /** The delay before a flow reads again after it found the mbuf pool empty. */
  PoolRetry = 2,
  /** The delay before a published port accepts again after `accept` failed. */
  AcceptRetry = 100,
  /** The shortest interval between two checks of the address that a command's server listens on. */
  ListenerLook = 250,
  /** How long the cached copy of /etc/hosts is used without a check, if there are no rules and no policy. */
  HostsFile = 1000,
  /** How long draining waits before it gives up. */
  Drain = 30_000,
  /** While draining, how long a guest has to answer a keep-alive probe. */
  ProbeAnswer = 3000,
  /** While draining, the interval between probes. Linux answers at most two such probes a second. */
  ProbeGap = 600,
  /** Without the addon, how long after a write its data is assumed to be delivered, as Node does not report ACKs. */
  AssumedDelivery = 200,
}
