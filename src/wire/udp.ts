/** The UDP header (RFC 768). */

export const enum Udp {
  SourcePort = 0,
  DestinationPort = 2,
  Length = 4,
  Checksum = 6,
  HeaderLength = 8,
}
