/**
 * Restores the offload state of frames from Linux's VXLAN device, which leaves checksums and segmentation to the device
 * beneath it. A veth or loopback device does neither, so a UDP socket reads frames of up to 64 KiB with partial
 * checksums, and nothing marks them as such.
 */
import { Checksum, type mbuf_t, Segmentation } from '../mbuf/layout.js';
import { mbuf_len, mbuf_offset, mbuf_pkthdr_len } from '../mbuf/mbuf.js';
import { setChecksum, setSegmentation } from '../mbuf/offload.js';
import { view } from '../mbuf/pool.js';
import { fold } from '../wire/checksum.js';
import { ipVersion, Protocol } from '../wire/ip.js';
import { Tcp, tcpHeaderLength } from '../wire/tcp.js';
import { Udp } from '../wire/udp.js';
import { addressSum, ipLength, locateIp, locateTransport } from './locate.js';
import type { MssTable } from './MssTable.js';

/**
 * Marks an Ethernet frame as partially checksummed if its checksum field holds just the pseudo-header sum. A finished
 * checksum that happens to equal that sum is harmless, because finishing it again gives the same value.
 *
 * Such a TCP packet is marked for segmentation to fit `mtu` and its receiver's MSS. Such a UDP packet is marked for
 * segmentation into datagrams of `datagramSize` bytes, unless that is 0.
 */
export function recoverOffloads(packet: mbuf_t, mtu: number, datagramSize: number, announced: MssTable): void {
  const frame = mbuf_offset(packet);
  const readable = frame + mbuf_len(packet);
  const ip = locateIp(frame, readable, 'ethernet');
  if (ip < 0 || ip + ipLength(ip) !== frame + mbuf_pkthdr_len(packet)) return;
  const tcp = locateTransport(ip, readable, Protocol.Tcp);
  const transport = tcp >= 0 ? tcp : locateTransport(ip, readable, Protocol.Udp);
  if (transport < 0 || transport + (tcp >= 0 ? Tcp.HeaderLength : Udp.HeaderLength) > readable) return;
  const field = tcp >= 0 ? Tcp.Checksum : Udp.Checksum;
  const pseudoSum = fold(addressSum(ip, tcp >= 0 ? Protocol.Tcp : Protocol.Udp) + ip + ipLength(ip) - transport);
  if (view.getUint16(transport + field) !== pseudoSum) return;
  setChecksum(packet, Checksum.Partial, transport - frame, field);
  if (tcp < 0) {
    if (datagramSize > 0) setSegmentation(packet, Segmentation.Udp, datagramSize);
    return;
  }
  const headerLength = tcpHeaderLength(view, tcp);
  const payload = ip + ipLength(ip) - tcp - headerLength;
  if (payload <= 0) return;
  // TCP options count against the MSS, so they shrink the payload (RFC 9293, 3.7.1).
  const size = Math.min(mtu - (tcp - ip), (announced.find(ip, tcp) || mtu) + Tcp.HeaderLength) - headerLength;
  if (payload <= size || size <= 0) return;
  setSegmentation(packet, ipVersion(view, ip) === 4 ? Segmentation.Tcp4 : Segmentation.Tcp6, size);
}
