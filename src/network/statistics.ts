/**
 * The layouts of the network statistics. Each is an array of 32-bit counters in the machine's byte order, and each
 * field here is an index into it: `new Uint32Array(data.getBuffer().buffer)[IONetworkStats.outputPackets]++`.
 */

/**
 * The indexes of the 32-bit counters in the IONetworkData under `kIONetworkStatsKey`.
 *
 * A driver need not maintain these counters. For each one that the driver has never incremented, a reader gets the
 * interface's own count. The buffer from `getBuffer` holds only the driver's counts.
 */
export const IONetworkStats = Object.freeze({
  inputPackets: 0,
  inputErrors: 1,
  outputPackets: 2,
  outputErrors: 3,
  collisions: 4,
} as const);

/**
 * The indexes of the 32-bit counters in the IONetworkData under `kIOOutputQueueStatsKey`. The output queue maintains
 * them. Four reserved words follow the last counter.
 */
export const IOOutputQueueStats = Object.freeze({
  capacity: 0,
  size: 1,
  peakSize: 2,
  dropCount: 3,
  outputCount: 4,
  retryCount: 5,
  stallCount: 6,
} as const);

/**
 * The indexes of the 32-bit counters in the IONetworkData under `kIOEthernetStatsKey`. The driver maintains them. The
 * first two groups are from RFC 1650.
 *
 * Create `new Uint32Array(netif.getNetworkData(kIOEthernetStatsKey).getBuffer().buffer)` once, and then count with, for
 * example, `words[IOEthernetStats.dot3StatsEntry.fcsErrors]++`.
 */
export const IOEthernetStats = Object.freeze({
  dot3StatsEntry: Object.freeze({
    alignmentErrors: 0,
    fcsErrors: 1,
    singleCollisionFrames: 2,
    multipleCollisionFrames: 3,
    sqeTestErrors: 4,
    deferredTransmissions: 5,
    lateCollisions: 6,
    excessiveCollisions: 7,
    internalMacTransmitErrors: 8,
    carrierSenseErrors: 9,
    frameTooLongs: 10,
    internalMacReceiveErrors: 11,
    etherChipSet: 12,
    missedFrames: 13,
  } as const),
  /** The index of the first of 16 counters, which count the frames that were sent after 1 to 16 collisions. */
  dot3CollEntry: Object.freeze({ collFrequencies: 14 } as const),
  dot3RxExtraEntry: Object.freeze({
    overruns: 30,
    watchdogTimeouts: 31,
    frameTooShorts: 32,
    collisionErrors: 33,
    phyErrors: 34,
    timeouts: 35,
    interrupts: 36,
    resets: 37,
    resourceErrors: 38,
  } as const),
  dot3TxExtraEntry: Object.freeze({
    underruns: 43,
    jabbers: 44,
    phyErrors: 45,
    timeouts: 46,
    interrupts: 47,
    resets: 48,
    resourceErrors: 49,
  } as const),
});

/** The length of each statistics array in 32-bit words, including its reserved words. */
export const enum StatWords {
  Network = 5,
  OutputQueue = 11,
  Ethernet = 54,
}

/** The same indexes as `IOOutputQueueStats`, as a const enum for the hot path. */
export const enum QueueStat {
  Capacity,
  Size,
  PeakSize,
  DropCount,
  OutputCount,
  RetryCount,
  StallCount,
}
