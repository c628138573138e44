/** Converts between packets and TCP headers: it validates incoming segments, and builds outgoing ones. */
import { mbuf_adj, mbuf_concatenate } from '../../mbuf/chain.js';
import { mbuf_pullup } from '../../mbuf/copy.js';
import { Checksum, type mbuf_t, Segmentation } from '../../mbuf/layout.js';
import { mbuf_allocpacket, mbuf_freem, mbuf_offset, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { checksumState, setChecksum, setSegmentation } from '../../mbuf/offload.js';
import { view } from '../../mbuf/pool.js';
import { sumPacket } from '../../offload/packet-sum.js';
import { pseudoHeaderSum } from '../../wire/checksum.js';
import { Protocol } from '../../wire/ip.js';
import type { TcpHeader } from '../../wire/TcpHeader.js';
import { Tcp, TcpFlag, tcpHeaderLength } from '../../wire/tcp.js';
import type { Arrival, IpLayer, Path } from '../transport.js';
import type { ByteQueue } from './ByteQueue.js';

/** Fills in `header`, and returns the packet trimmed to its payload. It drops an invalid packet and returns null. */
export function parseSegment(ip: IpLayer, arrived: mbuf_t, arrival: Arrival, header: TcpHeader): mbuf_t | null {
  const total = mbuf_pkthdr_len(arrived);
  if (total < Tcp.HeaderLength) return reject(ip, arrived, 'tcpTruncated');
  if (arrival.scope === 'broadcast' || arrival.scope === 'multicast') return reject(ip, arrived, 'tcpNotUnicast');
  if (arrival.source.isUnspecified || arrival.source.isMulticast) return reject(ip, arrived, 'tcpNotUnicast');
  if (checksumState(arrived) === Checksum.Unverified) {
    const pseudoHeader = pseudoHeaderSum(arrival.source, arrival.destination, Protocol.Tcp, total);
    if (sumPacket(arrived, 0, total, pseudoHeader) !== 0xffff) return reject(ip, arrived, 'tcpBadChecksum');
  }
  const fixed = mbuf_pullup(arrived, Tcp.HeaderLength);
  if (fixed === null) return reject(ip, null, 'tcpNoBuffer');
  const length = tcpHeaderLength(view, mbuf_offset(fixed));
  if (length < Tcp.HeaderLength || length > total) return reject(ip, fixed, 'tcpBadHeader');
  const packet = mbuf_pullup(fixed, length);
  if (packet === null) return reject(ip, null, 'tcpNoBuffer');
  if (!header.read(view, mbuf_offset(packet), length)) return reject(ip, packet, 'tcpBadOption');
  if (header.sourcePort === 0 || header.destinationPort === 0) return reject(ip, packet, 'tcpBadHeader');
  mbuf_adj(packet, length);
  return packet;
}

function reject(ip: IpLayer, packet: mbuf_t | null, reason: string): null {
  ip.drop(packet, reason);
  return null;
}

/** Returns how many sequence numbers a segment with `length` bytes of payload occupies, counting its SYN and FIN. */
export function sequenceLength(header: TcpHeader, length: number): number {
  return length + (header.flags & TcpFlag.Syn ? 1 : 0) + (header.flags & TcpFlag.Fin ? 1 : 0);
}

/**
 * Sends a header and `length` bytes of `data` from `offset`. If `length` exceeds `mss`, the packet is marked for
 * segmentation (TSO). Returns false if the mbuf pool is empty.
 */
export function sendSegment(
  path: Path,
  header: TcpHeader,
  data: ByteQueue | null,
  offset: number,
  length: number,
  mss: number,
): boolean {
  const headerLength = header.length;
  const shared = data === null ? null : data.share(offset, length);
  const packet = mbuf_allocpacket(shared === null ? headerLength + length : headerLength);
  if (packet === null) {
    if (shared !== null) mbuf_freem(shared);
    return false;
  }
  const pseudoHeader = pseudoHeaderSum(path.local, path.remote, Protocol.Tcp, headerLength + length);
  header.write(view, mbuf_offset(packet), pseudoHeader);
  if (shared !== null) mbuf_concatenate(packet, shared);
  else data?.copyToPacket(offset, length, packet, headerLength);
  setChecksum(packet, Checksum.Partial, 0, Tcp.Checksum);
  if (length > mss) setSegmentation(packet, path.remote.family === 4 ? Segmentation.Tcp4 : Segmentation.Tcp6, mss);
  path.send(packet, Protocol.Tcp);
  return true;
}
