/** The TCP header (RFC 9293, 3.1). */

export const enum Tcp {
  SourcePort = 0,
  DestinationPort = 2,
  Sequence = 4,
  Acknowledgment = 8,
  /** The header's length in words, in the high four bits. */
  DataOffset = 12,
  Flags = 13,
  Window = 14,
  Checksum = 16,
  UrgentPointer = 18,
  HeaderLength = 20,
  MaxHeaderLength = 60,
}

export const enum TcpFlag {
  Fin = 0x01,
  Syn = 0x02,
  Rst = 0x04,
  Psh = 0x08,
  Ack = 0x10,
  Urg = 0x20,
  Ece = 0x40,
  Cwr = 0x80,
}

/** The length of a TCP header with its options. */
export function tcpHeaderLength(view: DataView, at: number): number {
  return (view.getUint8(at + Tcp.DataOffset) >> 4) * 4;
}
