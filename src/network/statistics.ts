/**
 * The layouts of the family's statistics. Each is an array of 32-bit counters in the machine's byte order, and each
 * field here is an index into it: `new Uint32Array(data.getBuffer().buffer)[IONetworkStats.outputPackets]++`.
 */

/** The data under `kIONetworkStatsKey`. */
export const IONetworkStats = Object.freeze({
  inputPackets: 0,
  inputErrors: 1,
  outputPackets: 2,
  outputErrors: 3,
  collisions: 4,
} as const);

/** The data under `kIOOutputQueueStatsKey`, which the queue keeps. Four reserved words follow. */
export const IOOutputQueueStats = Object.freeze({
  capacity: 0,
  size: 1,
  peakSize: 2,
  dropCount: 3,
  outputCount: 4,
  retryCount: 5,
  stallCount: 6,
} as const);

/** The data under `kIOEthernetStatsKey`, which the driver keeps. The first two groups are RFC 1650's. */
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
  /** The first of 16 words: the frames that were sent after 1 to 16 collisions. */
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

/** The length of each array, with its reserved words. */
export const enum StatWords {
  Network = 5,
  OutputQueue = 11,
  Ethernet = 54,
}

/** `IOOutputQueueStats`, for the hot path. */
export const enum QueueStat {
  Capacity,
  Size,
  PeakSize,
  DropCount,
  OutputCount,
  RetryCount,
  StallCount,
}
