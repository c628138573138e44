/**
 * Converts between a packet's offload state and the prefix that precedes each frame on a TUN or TAP device. The prefix
 * consists of the packet information (`struct tun_pi`) and the virtio-net header, and either may be absent.
 *
 * With the virtio-net header (`IFF_VNET_HDR`), one frame can hold up to 64 KiB. That matters more for throughput than
 * anything else, and it is why every packet header carries offload state.
 */
import { endianness } from 'node:os';
import type { TunDevice } from '../../linux/TunDevice.js';
import { mbuf_adj, mbuf_prepend } from '../../mbuf/chain.js';
import { Checksum, type mbuf_t, Segmentation } from '../../mbuf/layout.js';
import { mbuf_len, mbuf_offset } from '../../mbuf/mbuf.js';
import {
  checksumOffset,
  checksumStart,
  checksumState,
  segmentation,
  segmentSize,
  setChecksum,
  setSegmentation,
} from '../../mbuf/offload.js';
import { view } from '../../mbuf/pool.js';
import { EtherType } from '../../wire/ethernet.js';
import { ipVersion } from '../../wire/ip.js';
import { Tcp, tcpHeaderLength } from '../../wire/tcp.js';
import { PacketInfo, Virtio } from '../../wire/virtio.js';

const LITTLE_ENDIAN = endianness() === 'LE';

export function prefixLength(device: TunDevice): number {
  return device.packetInfoLength + device.virtioHeaderLength;
}

/**
 * Removes the prefix from a received packet, and sets the packet's offload state. The packet must hold a whole prefix.
 */
export function removePrefix(device: TunDevice, m: mbuf_t): void {
  const at = mbuf_offset(m) + device.packetInfoLength;
  mbuf_adj(m, prefixLength(device));
  if (device.virtioHeaderLength === 0) return;
  const flags = view.getUint8(at + Virtio.Flags);
  if (flags & Checksum.Partial) {
    const start = view.getUint16(at + Virtio.ChecksumStart, LITTLE_ENDIAN);
    setChecksum(m, Checksum.Partial, start, view.getUint16(at + Virtio.ChecksumOffset, LITTLE_ENDIAN));
  } else {
    setChecksum(m, flags & Checksum.Verified);
  }
  setSegmentation(m, view.getUint8(at + Virtio.GsoType), view.getUint16(at + Virtio.GsoSize, LITTLE_ENDIAN));
}

/**
 * Returns the total length of a TSO packet's headers, for the virtio-net header, or 0 for any other packet. Linux
 * copies that many bytes into the linear part of its buffer. Without the length, it has to move the TCP header there
 * later.
 */
function tsoHeadersLength(packet: mbuf_t, tcp: number): number {
  const type = segmentation(packet);
  if (type === Segmentation.None || type === Segmentation.Udp || mbuf_len(packet) < tcp + Tcp.HeaderLength) return 0;
  const length = tcp + tcpHeaderLength(view, mbuf_offset(packet) + tcp);
  return length <= mbuf_len(packet) ? length : 0;
}

/**
 * Prepends the prefix to a packet that is to be written. If the pool is empty, it frees the packet and returns null.
 */
export function addPrefix(device: TunDevice, packet: mbuf_t): mbuf_t | null {
  const partial = checksumState(packet) === Checksum.Partial;
  const start = partial ? checksumStart(packet) : 0;
  const frame = mbuf_offset(packet);
  const headers = partial ? tsoHeadersLength(packet, start) : 0;
  const m = mbuf_prepend(packet, prefixLength(device));
  if (m === null) return null;
  let at = mbuf_offset(m);
  if (device.packetInfoLength > 0) {
    // Only TUN uses this EtherType. TAP ignores it, and reads the one in the frame.
    view.setUint16(at + PacketInfo.Flags, 0);
    view.setUint16(at + PacketInfo.EtherType, ipVersion(view, frame) === 6 ? EtherType.Ipv6 : EtherType.Ipv4);
    at += device.packetInfoLength;
  }
  if (device.virtioHeaderLength === 0) return m;
  const type = segmentation(m);
  view.setUint8(at + Virtio.Flags, partial ? Checksum.Partial : Checksum.Unverified);
  view.setUint8(at + Virtio.GsoType, type);
  view.setUint16(at + Virtio.HeadersLength, headers, LITTLE_ENDIAN);
  view.setUint16(at + Virtio.GsoSize, type === Segmentation.None ? 0 : segmentSize(m), LITTLE_ENDIAN);
  view.setUint16(at + Virtio.ChecksumStart, start, LITTLE_ENDIAN);
  view.setUint16(at + Virtio.ChecksumOffset, partial ? checksumOffset(m) : 0, LITTLE_ENDIAN);
  return m;
}
