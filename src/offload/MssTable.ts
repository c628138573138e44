import type { mbuf_t } from '../mbuf/layout.js';
import { mbuf_len, mbuf_offset } from '../mbuf/mbuf.js';
import { view } from '../mbuf/pool.js';
import { Ipv4, Ipv6, ipVersion, Protocol } from '../wire/ip.js';
import { TcpHeader } from '../wire/TcpHeader.js';
import { Tcp, TcpFlag, tcpHeaderLength } from '../wire/tcp.js';
import { locateIp, locateTransport } from './locate.js';

/** The table's size, which must be a power of two. A new entry overwrites any entry in the same slot. */
const SLOTS = 8192;
/** A smaller MSS is raised to this many bytes, because it would split one packet into thousands of segments. */
const LEAST_MSS = 88;

const header = new TcpHeader();

function mix(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

/** Returns a hash of the source or the destination address of the IP header at `ip`. */
function hashOfAddress(ip: number, isSource: boolean): number {
  if (ipVersion(view, ip) === 4) return mix(4, view.getInt32(ip + (isSource ? Ipv4.Source : Ipv4.Destination)));
  const at = ip + (isSource ? Ipv6.Source : Ipv6.Destination);
  let hash = 6;
  for (let word = 0; word < 16; word += 4) hash = mix(hash, view.getInt32(at + word));
  return hash;
}

/**
 * Remembers the maximum segment size (MSS) that each host on this side of a tunnel has announced, by connection and by
 * host. An unsegmented TCP packet from the tunnel does not say how large its segments should be, and its receiver
 * accepts none larger than its MSS.
 */
export class MssTable {
  readonly #keys = new Int32Array(SLOTS);
  readonly #sizes = new Uint16Array(SLOTS);

  /** Records the MSS of an Ethernet frame that is being sent into the tunnel, if the frame is a TCP SYN. */
  note(frame: mbuf_t): void {
    const start = mbuf_offset(frame);
    const end = start + mbuf_len(frame);
    const ip = locateIp(start, end, 'ethernet');
    const tcp = ip < 0 ? -1 : locateTransport(ip, end, Protocol.Tcp);
    if (tcp < 0 || tcp + Tcp.HeaderLength > end || (view.getUint8(tcp + Tcp.Flags) & TcpFlag.Syn) === 0) return;
    const length = tcpHeaderLength(view, tcp);
    if (length < Tcp.HeaderLength || tcp + length > end || !header.read(view, tcp, length)) return;
    const size = header.mss === 0 ? (ipVersion(view, ip) === 4 ? 536 : 1220) : Math.max(header.mss, LEAST_MSS);
    const host = hashOfAddress(ip, true);
    this.#set(host, size);
    this.#set(mix(host, (header.sourcePort << 16) | header.destinationPort), size);
  }

  /** Returns the MSS of the receiver of a packet from the tunnel, or 0 if it is unknown. Takes pool offsets. */
  find(ip: number, tcp: number): number {
    const host = hashOfAddress(ip, false);
    const ports = (view.getUint16(tcp + Tcp.DestinationPort) << 16) | view.getUint16(tcp + Tcp.SourcePort);
    return this.#get(mix(host, ports)) || this.#get(host);
  }

  #set(key: number, size: number): void {
    this.#keys[key & (SLOTS - 1)] = key;
    this.#sizes[key & (SLOTS - 1)] = size;
  }

  #get(key: number): number {
    return this.#keys[key & (SLOTS - 1)] === key ? this.#sizes[key & (SLOTS - 1)] : 0;
  }
}
