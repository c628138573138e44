import type { Impairment } from '../../clients/impairment/options.js';
import type { Plan } from '../../clients/impairment/Wire.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_offset } from '../../mbuf/mbuf.js';
import { view } from '../../mbuf/pool.js';
import { PacketHeaders } from '../../offload/public.js';
import { hashAddress } from '../../wire/addresses.js';
import { DhcpPort } from '../../wire/dhcp.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import { Icmp6Type } from '../../wire/icmp.js';
import { Protocol } from '../../wire/ip.js';
import type { Request } from '../policy/Rules.js';
import type { Rule } from '../policy/rule.js';
import type { Direction, FaultEntry } from './FaultList.js';

/** How many destinations have their entry remembered. It is a power of two. */
const CACHE_SLOTS = 256;

export interface Matching {
  matcher(request: Request): (rule: Rule) => boolean;
  /** Whether a port of a guest is published. Its flows lead to the guest, so a rule matches them by that end. */
  isPublished(protocol: 'tcp' | 'udp', port: number): boolean;
}

interface Slot {
  readonly address: IpAddress;
  /** The IP protocol and the port. */
  readonly service: number;
  /** Of the first entry that matches, or the number of entries. */
  readonly index: number;
}

const nameOf = (protocol: number) => (protocol === Protocol.Tcp ? 'tcp' : protocol === Protocol.Udp ? 'udp' : 'icmp');

/** Finds the faults for each packet in one direction. Make a new one when the entries, or the names of addresses, change. */
export class Classifier implements Plan {
  readonly impairments: readonly Impairment[];
  readonly #headers: PacketHeaders;
  readonly #cache: (Slot | undefined)[] = Array(CACHE_SLOTS);
  /** Only the first fragment of a datagram has ports. The others follow it at once, and share its faults. */
  #ofFragments: Impairment | null = null;

  constructor(
    private readonly entries: readonly FaultEntry[],
    private readonly direction: Direction,
    linkType: 'ethernet' | 'ip',
    private readonly matching: Matching,
  ) {
    this.impairments = entries.flatMap(({ impairment }) => impairment ?? []);
    this.#headers = new PacketHeaders(linkType);
  }

  choose(packet: mbuf_t): Impairment | null {
    const headers = this.#headers;
    if (!headers.read(packet) || this.#isLinkService(packet)) {
      const oldest = this.entries.at(-1);
      return oldest?.includesLink ? oldest.impairment : null;
    }
    if (headers.fragment && headers.transportOffset < 0) return this.#ofFragments;
    const { protocol, source, destination, sourcePort, destinationPort } = headers;
    const isOut = this.direction === 'out';
    let index = this.#find(isOut ? destination : source, protocol, isOut ? destinationPort : sourcePort);
    const guestPort = isOut ? sourcePort : destinationPort;
    if (index > 0 && guestPort > 0 && this.matching.isPublished(protocol === Protocol.Tcp ? 'tcp' : 'udp', guestPort)) {
      index = Math.min(index, this.#find(isOut ? source : destination, protocol, guestPort));
    }
    const impairment = index < this.entries.length ? this.entries[index].impairment : null;
    if (headers.fragment) this.#ofFragments = impairment;
    return impairment;
  }

  /** DHCP, neighbour discovery and the reports of group membership, which all end at the gateway. */
  #isLinkService(packet: mbuf_t): boolean {
    const { protocol, sourcePort, destinationPort, transportOffset } = this.#headers;
    if (protocol === Protocol.Udp) {
      const [client, server] = this.direction === 'out' ? [sourcePort, destinationPort] : [destinationPort, sourcePort];
      return client === DhcpPort.Client && server === DhcpPort.Server;
    }
    if (protocol !== Protocol.Icmpv6 || transportOffset < 0) return protocol === Protocol.Igmp;
    return view.getUint8(mbuf_offset(packet) + transportOffset) >= Icmp6Type.ListenerQuery;
  }

  #find(given: PacketHeaders['source'], protocol: number, givenPort: number): number {
    const address = given as IpAddress;
    const port = Math.max(0, givenPort);
    const service = (protocol << 16) | port;
    const at = hashAddress(address, service) & (CACHE_SLOTS - 1);
    const slot = this.#cache[at];
    if (slot?.service === service && slot.address.equals(address)) return slot.index;
    const applies = this.matching.matcher({ protocol: nameOf(protocol), address, port });
    const found = this.entries.findIndex(({ to }) => to === null || applies(to));
    const index = found < 0 ? this.entries.length : found;
    this.#cache[at] = { address: address.clone(), service, index };
    return index;
  }
}
