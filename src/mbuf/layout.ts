/**
 * The layout of the pool's shared memory. These are const enums because V8 does not fold an imported constant, and
 * the hot path is little more than loads at these offsets.
 */

/**
 * An integer handle to an mbuf (a packet buffer). A handle is valid in every thread that shares the pool.
 *
 * Using a handle after its mbuf was freed throws `ERR_MBUF_NOT_LIVE`. The check misses only if the mbuf's header has
 * since been reused an exact multiple of 8,192 times, or of 4,096 times if it has passed through a client.
 */
export type mbuf_t = number & {
  /** A brand for the type checker, which does not exist at run time. */
  readonly mbuf: unique symbol;
};

/** The 32-bit words of one mbuf header, which is one cache line. */
export const enum Field {
  /** The mbuf's current handle. A free header holds its last handle negated, so a stale handle does not match. */
  Self,
  Next,
  NextPacket,
  /** The offset of the mbuf's data in the pool's `bytes`. */
  Offset,
  Length,
  Cluster,
  // The following fields form the packet header. They are valid only in the first mbuf of a chain.
  PacketLength,
  Checksum,
  ChecksumStart,
  ChecksumOffset,
  Segmentation,
  SegmentSize,
  /** The ID of the client that was given the packet and has not yet sent it, or 0. See ownership.ts. */
  Holder,
  /** The last handle of this header that a client sent. It is kept after the mbuf is freed, for error messages. */
  Sent,
  Count = 16,
}

/**
 * The bits of a handle: a header index in the low bits, and a generation count above it. Index 0 is never used, so 0
 * can terminate a list.
 */
export const enum Handle {
  IndexBits = 17,
  IndexMask = (1 << IndexBits) - 1,
  /** Limits a handle to 30 bits, so that V8 stores it as a small integer and not on the heap. */
  Mask = (1 << 30) - 1,
  Generation = 1 << IndexBits,
  /** The top bit of the generation. It flips when a packet passes to or from a client. See ownership.ts. */
  Side = 1 << 29,
  /** Marks a handle that is passed to a packet tap, which may read the packet but not free or send it. */
  Lent = 1 << 30,
}

export const enum Size {
  Small = 2048,
  /** The size of a large cluster, in bytes. It holds the headroom and the largest frame (MTU 65521 with a VLAN tag). */
  Large = 68 * 1024,
  /** The bytes reserved before a payload for virtio-net, Ethernet, VLAN and IPv6 headers and the largest TCP header. */
  Headroom = 128,
}

/** The words that describe one free list. Headers, small clusters and large clusters each have a free list. */
export const enum List {
  Head,
  /** The first item that has never been allocated. Memory from there on is untouched, and so is not resident. */
  Fresh,
  End,
  InUse,
  Count,
}

/** The words of the pool's own state. */
export const enum State {
  Lock,
  Failures,
  Headers,
  Small = Headers + List.Count,
  Large = Small + List.Count,
  /** The number of bytes copied while the pool is shared. It takes two words, as a 64-bit counter. */
  Copied = 14,
  Count = 16,
}

/** The state of a packet's TCP or UDP checksum. The values are virtio-net's flags (virtio 1.2, 5.1.6). */
export const enum Checksum {
  /** The checksum field is complete, but has not been verified. */
  Unverified = 0,
  /** The field holds only the pseudo-header checksum. It must be completed before the packet goes on a real wire. */
  Partial = 1,
  Verified = 2,
}

/** How a packet larger than the MTU is to be segmented. The values are virtio-net's GSO types (virtio 1.2, 5.1.6). */
export const enum Segmentation {
  None = 0,
  Tcp4 = 1,
  Tcp6 = 4,
  Udp = 5,
  /** A flag that is added to a TCP type when the first segment has the CWR flag set. */
  Ecn = 0x80,
}
