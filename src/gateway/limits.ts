/** Every bound and timeout of a gateway. docs/gateway.md lists them for users, with what happens at each. */

/** Numbers of things. */
export const enum Most {
  /** The default of `maxFlows`, where the open-file limit allows it, and the largest value that it may be given. */
  FlowsByDefault = 65_536,
  Flows = 100_000,
  /** File descriptors that the default of `maxFlows` leaves for DNS and for the rest of the program. */
  SpareDescriptors = 512,
  /** SYNs that wait for the policy or for the host's connect, and clients that wait at a published port. */
  Backlog = 4096,
  /** Clients of a published port that are accepted before other work gets a turn. */
  AcceptsAtOnce = 64,
  /** Connections that were reset while the link was down, whose guests are told when it is back. */
  UntoldResets = 16_384,
  /** UDP and ping sockets together take at most one in this many of the machine's ephemeral ports. */
  PortShare = 4,
  /** Sockets that are evicted when the machine has run out of file descriptors or ports. */
  EvictionsInShortage = 16,
  /** Flows that remote peers may open from new ports to one socket of a guest, without the guest answering them. */
  UnansweredFlows = 256,
  /** Tries to find a free source port for a client of a published UDP port. */
  SourcePortTries = 64,
  PublishedPorts = 4096,
  HostPorts = 256,
  /** Destinations with faults of their own, in each direction. */
  Faults = 256,
  /** In `allow`, and in `deny`. */
  Rules = 65_536,
  /** Beyond this many pairs of an `allow` and a `deny`, no warning says that one covers the other. */
  RulePairs = 1_000_000,
  /** Addresses whose names are remembered, and names for each. The targets of CNAMEs have the same bounds. */
  NamedAddresses = 16_384,
  NamesOfAddress = 16,
}

/** In bytes. */
export const enum Size {
  /** Data for guests that they have not acknowledged. Beyond it, a flow reads one segment at a time. */
  Unacknowledged = 64 << 20,
  /** The most that a flow reads from its host socket at a time. At 512 KiB, a download is a tenth slower. */
  ReadAhead = 2 << 20,
  /** A shorter read is copied out of the pool, so that it does not hold a large cluster until it is acknowledged. */
  LeastAdopted = 16 * 1024,
  /** What the surviving side of a failed flow may go on sending, while it takes none of the data that waits for it. */
  Discarded = 16 << 20,
  /** Ends often reset a connection without reading a last message, such as TLS's close_notify. That is no loss. */
  Farewell = 1024,
  /** Datagrams that wait for the policy: those of one flow, and of all. Each is charged `DatagramOverhead` more. */
  UndecidedInFlow = 256 * 1024,
  UndecidedInAll = 16 << 20,
  DatagramOverhead = 256,
  /** The send buffer and the receive buffer that are requested for a host socket of UDP or ping. */
  DatagramBuffer = 2 << 20,
  /** Without the addon: what may wait in Node for one host socket. */
  QueuedInNode = 256 * 1024,
  /** The payload that an ICMP error quotes. With its headers, the error fits 576 bytes (RFC 1812, 4.3.2.3). */
  IcmpQuote = 512,
}

/** In milliseconds. */
export const enum Timeout {
  /** The defaults of `policyTimeout` and `udpTimeout`. */
  Policy = 5000,
  Udp = 180_000,
  /** How long a flow of pings may be silent (RFC 5508, REQ-2). */
  Ping = 60_000,
  /** How long the refusal of a flow of datagrams stands, so that they are not judged one by one. */
  Refusal = 2000,
  /** Keep-alive starts after this much silence. A guest's ten probes back off up to the gap, and take 12 minutes. */
  GuestKeepAlive = 60_000,
  GuestKeepAliveGap = 240_000,
  HostKeepAlive = 900_000,
  /** How long the surviving side of a failed flow may take none of the data that waits for it. */
  Stall = 300_000,
  /** The longest time between two questions to the kernel about such data, since no event reports its delivery. */
  LongestPoll = 1000,
  /** A guest repeats its first SYN after a second. The other half second allows for late timers. */
  SynRepeat = 1500,
  /** The least time between two searches for abandoned SYNs. */
  Sweep = 250,
  /** How long the number of UDP and ping sockets stays lowered after the machine ran out of descriptors or ports. */
  Shortage = 10_000,
  /** How soon a flow tries again after the mbuf pool was empty, and a published port after it could not accept. */
  PoolRetry = 2,
  AcceptRetry = 100,
  /** The least time between two looks at which address a command's server listens on. */
  ListenerLook = 250,
  /** How old our copy of /etc/hosts may be, while no rule or policy depends on it. */
  HostsFile = 1000,
  Drain = 30_000,
  /** While draining: how long a guest has to answer a probe, and how soon it gets another (Linux answers two a second). */
  ProbeAnswer = 3000,
  ProbeGap = 600,
  /** Without the addon, nothing tells when the peer has acknowledged a write. It is assumed after this long. */
  AssumedDelivery = 200,
}
