import type { Clock } from '../../base/clock.js';
import { networkError } from '../../base/errors.js';
import { randomFillSync, randomInt } from '../../base/lazy.js';
import type { Logger } from '../../base/logger.js';
import type { DataLink, DataLinkClient } from '../../datalink/DataLink.js';
import { mbuf_adj } from '../../mbuf/chain.js';
import { mbuf_pullup } from '../../mbuf/copy.js';
import { Checksum, type mbuf_t } from '../../mbuf/layout.js';
import { mbuf_len, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { checksumStart, checksumState } from '../../mbuf/offload.js';
import { finishChecksum } from '../../offload/packet-sum.js';
import { hashAddress, isLinkScoped } from '../../wire/addresses.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import { icmpProtocol } from '../../wire/icmp.js';
import { Protocol } from '../../wire/ip.js';
import { IcmpErrors } from '../icmp/IcmpErrors.js';
import { IcmpInput } from '../icmp/IcmpInput.js';
import { Pinger } from '../icmp/Pinger.js';
import type { IpLayer, Path, Transport } from '../transport.js';
import type { IpArrival } from './IpArrival.js';
import { IpCounters } from './IpCounters.js';
import { IpInterface } from './IpInterface.js';
import { IpPath } from './IpPath.js';
import { LoopbackLink } from './LoopbackLink.js';
import { PathMtuCache } from './PathMtuCache.js';
import { Reassembler } from './Reassembler.js';
import { RouteTable } from './RouteTable.js';

/** A protocol that takes its packets with their IP header still on, so that it can quote them in an error. */
export interface RawInput {
  input(packet: mbuf_t, arrival: IpArrival): void;
}

/** A receiver of copies of ICMP messages, such as a raw socket. The stack still processes each message itself. */
export interface IcmpListener {
  wants(type: number, arrival: IpArrival): boolean;
  /** Takes ownership of `message`, whose checksum has been verified. */
  input(message: Buffer, arrival: IpArrival): void;
  /** Called when the stack closes. */
  close(): void;
}

/** The notifications that a protocol can receive in addition to its packets. */
export type TransportEvents = Partial<Omit<Transport, 'input'>>;

/** The IP layer of both families. It owns the interfaces and the tables, and delivers packets to the transports. */
export class IpHost extends IpCounters implements IpLayer {
  /**
   * Whether 127.0.0.1 is treated like any other address that the stack does not own. A gateway sets this flag when its
   * guest routes 127.0.0.1 to it.
   */
  loopbackIsForeign = false;
  /** A counter that is incremented whenever something changes that a path may have cached. */
  generation = 0;
  closed = false;
  /**
   * Whether TCP is receiving a bulk transfer over a short path. While it is, each interface coalesces (GRO) the
   * segments of one batch before IP sees them.
   */
  expectsBulk = false;
  /** The attached interfaces, not including the loopback. */
  interfaces: readonly IpInterface[] = [];
  readonly loopback: IpInterface;
  readonly routes = new RouteTable();
  readonly pathMtus: PathMtuCache;
  readonly reassembler = new Reassembler(this);
  readonly icmpErrors: IcmpErrors;
  readonly pinger: Pinger;
  readonly icmpListeners = new Set<IcmpListener>();
  /** IPv4 identification counters, shared by destinations that hash alike (RFC 7739, 5.3). */
  readonly identifications = randomFillSync(new Uint16Array(1024));
  private readonly seed = randomInt(1 << 30);
  private readonly inputs = new Array<RawInput | null>(256).fill(null);
  private readonly events = new Map<number, TransportEvents>();
  private listeners: readonly TransportEvents[] = [];
  /** The number of active `acceptForeign` calls for each protocol number. */
  private readonly foreign = new Int32Array(256);
  private foreignTotal = 0;
  private lastIndex = 0;

  /** `orphaned` is called when the last interface has been closed by its owner or has failed. */
  constructor(
    readonly clock: Clock,
    readonly logger: Logger,
    readonly orphaned: () => void,
  ) {
    super();
    this.pathMtus = new PathMtuCache(clock, () => this.generation++);
    this.loopback = new IpInterface(this, ++this.lastIndex, (client) => new LoopbackLink(client, this));
    this.icmpErrors = new IcmpErrors(this);
    this.pinger = new Pinger(this);
    const icmp = new IcmpInput(this);
    this.registerRaw(Protocol.Icmp, icmp, this.pinger);
    this.registerRaw(Protocol.Icmpv6, icmp, this.pinger);
    this.registerRaw(Protocol.Igmp, { input: (packet, arrival) => icmp.inputIgmp(packet, arrival) }, {});
  }

  register(protocol: number, transport: Transport): void {
    const input = (packet: mbuf_t, arrival: IpArrival): void => {
      mbuf_adj(packet, arrival.headerLength);
      transport.input(packet, arrival);
    };
    this.registerRaw(protocol, { input }, transport);
  }

  registerRaw(protocol: number, input: RawInput, events: TransportEvents): void {
    this.inputs[protocol] = input;
    this.events.set(protocol, events);
    this.listeners = [...new Set(this.events.values())];
  }

  eventsOf(protocol: number): TransportEvents | undefined {
    return this.events.get(protocol);
  }

  openPath(remote: IpAddress, local: IpAddress | null, interfaceIndex: number): Path | null {
    const path = new IpPath(this);
    return path.aim(remote, local, interfaceIndex) ? path : null;
  }

  isLocal(address: IpAddress): boolean {
    return (address.isLoopback && !this.loopbackIsForeign) || this.ownerOf(address) !== null;
  }

  ownerOf(address: IpAddress): IpInterface | null {
    for (let i = 0; i < this.interfaces.length; i++) if (this.interfaces[i].owns(address)) return this.interfaces[i];
    return null;
  }

  /** Returns the attached interface with this index. Returns null for an unknown index, and for the loopback's. */
  interfaceAt(index: number): IpInterface | null {
    for (let i = 0; i < this.interfaces.length; i++) if (this.interfaces[i].index === index) return this.interfaces[i];
    return null;
  }

  interfaceIndex(name: string): number {
    return [...this.interfaces, this.loopback].find(({ link }) => link.name === name)?.index ?? 0;
  }

  interfaceName(index: number): string {
    return (index === this.loopback.index ? this.loopback : this.interfaceAt(index))?.link.name ?? '';
  }

  /** Returns the interface for a multicast, broadcast or link-local destination when the sender names none. */
  defaultInterface(destination: IpAddress): IpInterface | null {
    const routed = isLinkScoped(destination) ? null : this.routes.lookup(destination, null);
    return routed?.via ?? this.interfaces[0] ?? null;
  }

  identificationSlot(destination: IpAddress): number {
    return hashAddress(destination, this.seed) % this.identifications.length;
  }

  acceptForeign(protocol: number): () => void {
    let held = 1;
    this.foreign[protocol]++;
    this.foreignTotal++;
    return () => {
      this.foreign[protocol] -= held;
      this.foreignTotal -= held;
      held = 0;
    };
  }

  get acceptsAnyForeign(): boolean {
    return this.foreignTotal > 0;
  }

  /**
   * Makes a packet's first `length` bytes contiguous. Returns null after dropping the packet, for `reason` if it is too
   * short, or for `noBuffers` if the pool is empty.
   */
  pullUp(packet: mbuf_t, length: number, reason: string): mbuf_t | null {
    if (mbuf_len(packet) >= length) return packet;
    const short = mbuf_pkthdr_len(packet) < length;
    const pulled = mbuf_pullup(packet, length);
    if (pulled === null) this.drop(null, short ? reason : 'noBuffers');
    return pulled;
  }

  /** Takes ownership of a complete datagram that has passed IP's checks, and passes it to its protocol. */
  deliver(datagram: mbuf_t, arrival: IpArrival, protocol: number): void {
    const { family } = arrival.source;
    // ICMP is let through because errors about a proxy's packets are addressed to the foreign source address.
    if (arrival.scope === 'foreign' && this.foreign[protocol] === 0 && protocol !== icmpProtocol(family)) {
      this.drop(datagram, 'ipNotForUs');
      return;
    }
    const ofOtherFamily = family === 4 ? protocol === Protocol.Icmpv6 : protocol <= Protocol.Igmp;
    const receiver = ofOtherFamily ? null : this.inputs[protocol];
    if (receiver === null) {
      this.icmpErrors.send(datagram, arrival, 'unknownProtocol', arrival.protocolAt);
      this.drop(datagram, 'ipUnknownProtocol');
      return;
    }
    let packet: mbuf_t | null = datagram;
    if (checksumState(packet) === Checksum.Partial) {
      // Only the checksum of the outer TCP or UDP header may stay partial. A checksum inside a tunnel's payload is part
      // of the bytes that the user receives, so it must be completed.
      const transport = protocol === Protocol.Tcp || protocol === Protocol.Udp;
      if (!transport || checksumStart(packet) !== arrival.headerLength) packet = finishChecksum(packet);
      if (packet === null) {
        this.drop(null, 'ipBadOffload');
        return;
      }
    }
    this.counts.ipReceived++;
    receiver.input(packet, arrival);
  }

  inputDone(): void {
    for (let i = 0; i < this.listeners.length; i++) this.listeners[i].inputDone?.();
  }

  drain(): void {
    for (let i = 0; i < this.listeners.length; i++) this.listeners[i].drain?.();
  }

  /** Tells the transports that an interface, an address or a route has been removed. */
  pathsLost(cause: Error): void {
    this.generation++;
    for (const listener of this.listeners) listener.pathsLost?.(cause);
    // Senders that were waiting for a full link may have been rerouted to a link that has room.
    this.drain();
  }

  addInterface(attach: (client: DataLinkClient) => DataLink): IpInterface {
    const added = new IpInterface(this, ++this.lastIndex, attach);
    if (this.interfaceIndex(added.link.name) !== 0) {
      added.link.close();
      throw networkError('EEXIST', `The stack already has an interface called ${added.link.name}`);
    }
    this.interfaces = [...this.interfaces, added];
    added.memberships.start();
    this.generation++;
    return added;
  }

  removeInterface(removed: IpInterface, cause: Error): void {
    if (!this.interfaces.includes(removed)) return;
    removed.watcher?.close(cause);
    this.interfaces = this.interfaces.filter((other) => other !== removed);
    this.routes.remove((route) => route.via === removed);
    removed.close(cause);
    this.pathsLost(cause);
  }

  close(cause: Error): void {
    this.closed = true;
    for (const listener of this.icmpListeners) listener.close();
    for (const removed of this.interfaces) this.removeInterface(removed, cause);
    this.loopback.close(cause);
    this.pathsLost(cause);
    this.reassembler.clear();
    this.pathMtus.clear();
  }
}
