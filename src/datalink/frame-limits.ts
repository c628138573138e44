/** The MTU check for outgoing packets. VLAN tags do not count, and an offloaded packet is checked per segment. */
import { Checksum, type mbuf_t, Segmentation } from '../mbuf/layout.js';
import { mbuf_len, mbuf_offset, mbuf_pkthdr_len } from '../mbuf/mbuf.js';
import { checksumStart, checksumState, segmentation, segmentSize } from '../mbuf/offload.js';
import { view } from '../mbuf/pool.js';
import { Ethernet, EtherType } from '../wire/ethernet.js';
import { Ipv4 } from '../wire/ip.js';
import { Tcp, tcpHeaderLength } from '../wire/tcp.js';
import { Udp } from '../wire/udp.js';

/** A frame may have a provider's VLAN tag and a customer's VLAN tag (IEEE 802.1ad). */
const MOST_TAGS = 2;

/** Returns the number of bytes of VLAN tags in an Ethernet frame. They do not count against the MTU. */
function tagLength(m: mbuf_t): number {
  let length = 0;
  while (length < MOST_TAGS * Ethernet.VlanTagLength && Ethernet.HeaderLength + length <= mbuf_len(m)) {
    const type = view.getUint16(mbuf_offset(m) + Ethernet.Type + length);
    if (type !== EtherType.Vlan && type !== EtherType.ProviderVlan) break;
    length += Ethernet.VlanTagLength;
  }
  return length;
}

/**
 * Returns the length in bytes of the longest frame that a packet becomes on the wire. A header whose length cannot be
 * read from the first mbuf is assumed to have its minimum length.
 */
export function wireLength(m: mbuf_t, headerLength: number): number {
  const type = segmentation(m);
  if (type === Segmentation.None) return mbuf_pkthdr_len(m);
  const located = checksumState(m) === Checksum.Partial && checksumStart(m) > 0;
  const start = located ? checksumStart(m) : headerLength + Ipv4.HeaderLength;
  let transport: number = type === Segmentation.Udp ? Udp.HeaderLength : Tcp.HeaderLength;
  if (located && type !== Segmentation.Udp && start + Tcp.HeaderLength <= mbuf_len(m)) {
    transport = tcpHeaderLength(view, mbuf_offset(m) + start);
  }
  return Math.min(mbuf_pkthdr_len(m), start + transport + segmentSize(m));
}

export function fitsMtu(m: mbuf_t, mtu: number, headerLength: number): boolean {
  const excess = wireLength(m, headerLength) - headerLength - mtu;
  return excess <= 0 || (headerLength === Ethernet.HeaderLength && excess <= tagLength(m));
}
