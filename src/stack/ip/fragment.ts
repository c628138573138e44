/** Fragments the stack's own datagrams, which have no IP options (RFC 791, 2.3; RFC 8200, 4.5). */
import { randomInt } from '../../base/lazy.js';
import { mbuf_copym, mbuf_prepend } from '../../mbuf/chain.js';
import { copyIn, mbuf_copydata } from '../../mbuf/copy.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_offset, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { view } from '../../mbuf/pool.js';
import { finishChecksum } from '../../offload/packet-sum.js';
import { viewOf } from '../../wire/bytes.js';
import { Ipv4, Ipv4Fragment, Ipv6, ipVersion, Protocol } from '../../wire/ip.js';
import { ipHeaderLength, sealIpv4Header } from '../../wire/ip-header.js';
import { Ipv6Fragment } from '../../wire/ip-options.js';

/**
 * Takes ownership of `datagram`, and calls `emit` with fragments that share its clusters. Returns false if the pool ran
 * out.
 */
export function fragment(datagram: mbuf_t, mtu: number, emit: (fragment: mbuf_t) => void): boolean {
  const family = ipVersion(view, mbuf_offset(datagram)) === 4 ? 4 : 6;
  const packet = finishChecksum(datagram);
  if (packet === null) return false;
  const start = ipHeaderLength(family);
  const header = new Uint8Array(family === 4 ? start : start + Ipv6Fragment.HeaderLength);
  const fields = viewOf(header);
  mbuf_copydata(packet, 0, header.subarray(0, start));
  if (family === 6) addFragmentHeader(fields);
  const total = mbuf_pkthdr_len(packet) - start;
  const step = Math.max(8, (mtu - header.length) & ~7);
  let offset = 0;
  for (; offset < total; offset += step) {
    const length = Math.min(step, total - offset);
    const payload = mbuf_copym(packet, start + offset, length);
    const piece = payload === null ? null : mbuf_prepend(payload, header.length);
    if (piece === null) break;
    (family === 4 ? placeIpv4 : placeIpv6)(fields, offset, length, offset + length < total);
    copyIn(piece, 0, header, 0, header.length);
    emit(piece);
  }
  mbuf_freem(packet);
  return offset >= total;
}

function addFragmentHeader(header: DataView): void {
  header.setUint8(Ipv6.HeaderLength + Ipv6Fragment.NextHeader, header.getUint8(Ipv6.NextHeader));
  // The identification is unpredictable, as RFC 7739 advises.
  header.setUint32(Ipv6.HeaderLength + Ipv6Fragment.Identification, randomInt(2 ** 32));
  header.setUint8(Ipv6.NextHeader, Protocol.Fragment);
}

function placeIpv4(header: DataView, offset: number, length: number, more: boolean): void {
  const flags = more ? Ipv4Fragment.MoreFragments : 0;
  header.setUint16(Ipv4.TotalLength, Ipv4.HeaderLength + length);
  sealIpv4Header(header, 0, header.getUint16(Ipv4.Identification), flags | (offset >> 3));
}

function placeIpv6(header: DataView, offset: number, length: number, more: boolean): void {
  header.setUint16(Ipv6.PayloadLength, Ipv6Fragment.HeaderLength + length);
  header.setUint16(Ipv6.HeaderLength + Ipv6Fragment.OffsetAndMore, offset | (more ? Ipv6Fragment.More : 0));
}
