/** Sends ICMP messages, and also IGMP messages, which have their checksum at the same offset. */

import { mbuf_prepend } from '../../mbuf/chain.js';
import { copyIn, mbuf_frombytes } from '../../mbuf/copy.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_offset, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { view } from '../../mbuf/pool.js';
import { sumBytes } from '../../wire/checksum.js';
import { Icmp, icmpInitialSum, icmpProtocol } from '../../wire/icmp.js';
import { Ipv4, Ipv4Fragment, Protocol } from '../../wire/ip.js';
import {
  type IpFlow,
  ipHeaderLength,
  sealIpv4Header,
  setIpv4HeaderLength,
  writeIpv4Header,
  writeIpv6Header,
} from '../../wire/ip-header.js';
import { ROUTER_ALERT } from '../../wire/ip-options.js';
import type { IpArrival } from '../ip/IpArrival.js';
import type { IpInterface } from '../ip/IpInterface.js';
import type { IpPath } from '../ip/IpPath.js';
import type { Path } from '../transport.js';

/** Copies `message` into a new packet and fills in its checksum. Returns null if the pool is empty. */
function toPacket(flow: Pick<IpFlow, 'local' | 'remote'>, message: Uint8Array): mbuf_t | null {
  const packet = mbuf_frombytes(message);
  if (packet === null) return null;
  const at = mbuf_offset(packet);
  view.setUint16(at + Icmp.Checksum, 0);
  const initial = icmpInitialSum(flow.local, flow.remote, message.length);
  view.setUint16(at + Icmp.Checksum, sumBytes(view, at, message.length, initial) ^ 0xffff);
  return packet;
}

/** Sends a copy of `message` on `path`, with its checksum filled in. Returns false if the pool is empty. */
export function sendIcmp(path: Path, message: Uint8Array): boolean {
  const packet = toPacket(path, message);
  if (packet !== null) path.send(packet, icmpProtocol(path.remote.family));
  return packet !== null;
}

/**
 * Points `path` at the sender of a received packet. The source address is the packet's destination, unless that was a
 * multicast or broadcast address. Returns false if there is no route.
 */
export function aimBack(path: IpPath, arrival: IpArrival): boolean {
  const local = arrival.toGroup ? null : arrival.destination;
  return path.aim(arrival.source, local, arrival.interfaceIndex);
}

/**
 * Sends a neighbour discovery message or a membership report directly on `via`. These messages bypass routing, and may
 * have the unspecified source address.
 */
export function sendOnLink(via: IpInterface, flow: IpFlow, message: Uint8Array, kind: 'ndp' | 'membership'): void {
  const { family } = flow.remote;
  const options = kind === 'membership' ? ROUTER_ALERT[family] : new Uint8Array(0);
  const payload = toPacket(flow, message);
  const packet = payload === null ? null : mbuf_prepend(payload, ipHeaderLength(family) + options.length);
  if (packet === null) {
    via.host.drop(null, 'noBuffers');
    return;
  }
  const at = mbuf_offset(packet);
  copyIn(packet, ipHeaderLength(family), options, 0, options.length);
  if (family === 4) {
    writeIpv4Header(view, at, flow, Protocol.Igmp, mbuf_pkthdr_len(packet));
    setIpv4HeaderLength(view, at, Ipv4.HeaderLength + options.length);
    sealIpv4Header(view, at, 0, Ipv4Fragment.DontFragment);
  } else {
    writeIpv6Header(view, at, flow, kind === 'ndp' ? Protocol.Icmpv6 : Protocol.HopByHop, mbuf_pkthdr_len(packet));
  }
  via.neighbours.nextHop(flow.remote).send(packet, 0);
}
