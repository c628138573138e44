/**
 * The layout of the pool's shared memory. These are const enums because V8 does not fold an imported constant, and
 * the hot path is little more than loads at these offsets.
 */

/** A packet buffer: an integer handle that is valid in every thread attached to the pool. */
export type mbuf_t = number & { readonly mbuf: unique symbol };

/** The 32-bit words of one mbuf header, which is one cache line. */
export const enum Field {
  /** The live handle. A free header holds its last handle negated, so a stale handle never matches. */
  Self,
  Next,
  NextPacket,
  /** Where the data starts in the pool's bytes. */
  Offset,
  Length,
  Cluster,
  // The packet header, which counts in the first mbuf of a chain only.
  PacketLength,
  Checksum,
  ChecksumStart,
  ChecksumOffset,
  Segmentation,
  SegmentSize,
  /** The client that was given the packet and has not yet sent it, or 0; see ownership.ts. */
  Holder,
  /** The last handle of this header that a client sent. It outlasts the mbuf, to explain a later misuse. */
  Sent,
  Count = 16,
}

/** A handle is a generation above a header index. Index 0 is never used, so 0 can end a list. */
export const enum Handle {
  IndexBits = 17,
  IndexMask = (1 << IndexBits) - 1,
  /** Keeps a handle a small integer for V8. */
  Mask = (1 << 30) - 1,
  Generation = 1 << IndexBits,
  /** The generation's top bit. It is flipped when a packet passes to a client or from one; see ownership.ts. */
  Side = 1 << 29,
  /** Marks the handle that a tap is shown. */
  Lent = 1 << 30,
}

export const enum Size {
  Small = 2048,
  /** Holds the largest frame (MTU 65521 with a VLAN tag) behind its headroom. */
  Large = 68 * 1024,
  /** Room for virtio-net, Ethernet, VLAN, IPv6 and the largest TCP header in front of a payload. */
  Headroom = 128,
}

/** The words of one free list. Headers, small clusters and large clusters have one each. */
export const enum List {
  Head,
  /** The first item never handed out. Memory above it stays untouched, and so is not resident. */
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
  /** Two words, used as one 64-bit counter. */
  Copied = 14,
  Count = 16,
}

/** The state of a packet's TCP or UDP checksum. The values are virtio-net's flags (virtio 1.2, 5.1.6). */
export const enum Checksum {
  /** Finished, and not yet verified. */
  Unverified = 0,
  /** The field holds the pseudo-header's sum; whoever puts the packet on a real wire must finish it. */
  Partial = 1,
  Verified = 2,
}

/** How a packet larger than the MTU is to be cut. The values are virtio-net's GSO types (virtio 1.2, 5.1.6). */
export const enum Segmentation {
  None = 0,
  Tcp4 = 1,
  Tcp6 = 4,
  Udp = 5,
  /** Added to a TCP type when the first segment carries CWR. */
  Ecn = 0x80,
}
