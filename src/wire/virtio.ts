/** The headers that a TUN or TAP device can put in front of a frame. */

/** The virtio-net header (virtio 1.2, 5.1.6), in the machine's byte order. */
export const enum Virtio {
  Flags = 0,
  GsoType = 1,
  /** The number of bytes of headers in the frame. It is only a hint. */
  HeadersLength = 2,
  GsoSize = 4,
  ChecksumStart = 6,
  ChecksumOffset = 8,
}

/** TUN's packet information, `struct tun_pi`. */
export const enum PacketInfo {
  Flags = 0,
  EtherType = 2,
}
