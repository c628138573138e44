import { Checksum, type mbuf_t } from '../../mbuf/layout.js';
import { mbuf_offset, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { setChecksum } from '../../mbuf/offload.js';
import { view } from '../../mbuf/pool.js';
import { pseudoHeaderSum } from '../../wire/checksum.js';
import { Protocol } from '../../wire/ip.js';
import { Udp } from '../../wire/udp.js';
import type { Path } from '../transport.js';

/** Fills in the UDP header at the start of `packet`. The checksum is left partial, for checksum offload to complete. */
export function writeUdpHeader(packet: mbuf_t, path: Path, sourcePort: number, destinationPort: number): void {
  const at = mbuf_offset(packet);
  const length = mbuf_pkthdr_len(packet);
  view.setUint16(at + Udp.SourcePort, sourcePort);
  view.setUint16(at + Udp.DestinationPort, destinationPort);
  view.setUint16(at + Udp.Length, length);
  view.setUint16(at + Udp.Checksum, pseudoHeaderSum(path.local, path.remote, Protocol.Udp, length));
  setChecksum(packet, Checksum.Partial, 0, Udp.Checksum);
}
