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

/** Hears ICMP beside the stack itself. */
export interface IcmpListener {
  wants(type: number, arrival: IpArrival): boolean;
  /** Keeps `message`, whose checksum is right. */
  input(message: Buffer, arrival: IpArrival): void;
  /** The stack is closing. */
  close(): void;
}

/** What a protocol is told, apart from its packets. */
export type TransportEvents = Partial<Omit<Transport, 'input'>>;

/** The IP layer of both families: its interfaces, its tables, and the way up to the transports. */
export class IpHost extends IpCounters implements IpLayer {
  /** For a gateway whose guest routes 127.0.0.1 to it: that address is then answered like any other that is not ours. */
  loopbackIsForeign = false;
  /** Moves whenever something changes that a path may have cached. */
  generation = 0;
  closed = false;
  expectsBulk = false;
  /** Without the loopback. */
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
  /** By protocol: how many have asked for foreign destinations. */
  private readonly foreign = new Int32Array(256);
  private foreignTotal = 0;
  private lastIndex = 0;

  /** `orphaned` is called when the last interface has been taken away by its owner or by a failure. */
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

  /** Null for the loopback too. */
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

  /** Where a packet for a group or a link-local address goes if the sender names no interface. */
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

  /** Makes a packet's first `length` bytes contiguous. If it is shorter, drops it for `reason` and returns null. */
  pullUp(packet: mbuf_t, length: number, reason: string): mbuf_t | null {
    if (mbuf_len(packet) >= length) return packet;
    const short = mbuf_pkthdr_len(packet) < length;
    const pulled = mbuf_pullup(packet, length);
    if (pulled === null) this.drop(null, short ? reason : 'noBuffers');
    return pulled;
  }

  /** Owns a whole datagram that has passed IP's checks, and gives it to its protocol. */
  deliver(datagram: mbuf_t, arrival: IpArrival, protocol: number): void {
    const { family } = arrival.source;
    // ICMP passes because errors about what a proxy sent come back to the foreign address.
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
      // Only the transport's own checksum may stay owed. One inside a tunnel's payload is part of the user's bytes.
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

  /** Tells the transports that an interface, an address or a route has gone. */
  pathsLost(cause: Error): void {
    this.generation++;
    for (const listener of this.listeners) listener.pathsLost?.(cause);
    // Senders that waited for a full link may now have another.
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
