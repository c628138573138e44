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

/** The number of destinations whose matching entry is cached. It must be a power of two. */
const CACHE_SLOTS = 256;

/** What a classifier needs from the gateway's rules and published ports. */
export interface Matching {
  matcher(request: Request): (rule: Rule) => boolean;
  /** Whether a guest's port is published. The destination of a flow to such a port is the guest, for matching rules. */
  isPublished(protocol: 'tcp' | 'udp', port: number): boolean;
}

interface Slot {
  readonly address: IpAddress;
  /** The IP protocol number in the upper 16 bits, and the port in the lower 16. */
  readonly service: number;
  /** The index of the first entry that matches, or the number of entries if none does. */
  readonly index: number;
}

const nameOf = (protocol: number) => (protocol === Protocol.Tcp ? 'tcp' : protocol === Protocol.Udp ? 'udp' : 'icmp');

/**
 * Finds the faults that apply to each packet in one direction. It caches its results, so it must be replaced when the
 * entries change or an address gains a name.
 */
export class Classifier implements Plan {
  readonly impairments: readonly Impairment[];
  readonly #headers: PacketHeaders;
  readonly #cache: (Slot | undefined)[] = Array(CACHE_SLOTS);
  /**
   * The faults of the most recent first fragment. Later fragments carry no ports to classify them by, but they follow
   * the first fragment directly, so they get its faults.
   */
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

  /** Whether the packet is DHCP, neighbour discovery or multicast group management, none of which leaves the link. */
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
