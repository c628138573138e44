import { mbuf_adj, shareRange, truncate } from '../../mbuf/chain.js';
import { copyOut } from '../../mbuf/copy.js';
import { Checksum, type mbuf_t, Segmentation } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_offset, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { checksumState, segmentation, segmentSize } from '../../mbuf/offload.js';
import { view } from '../../mbuf/pool.js';
import { sumPacket } from '../../offload/packet-sum.js';
import { pseudoHeaderSum } from '../../wire/checksum.js';
import { Protocol } from '../../wire/ip.js';
import { Udp } from '../../wire/udp.js';
import type { IpArrival } from '../ip/IpArrival.js';
import type { IpHost, RawInput, TransportEvents } from '../ip/IpHost.js';
import { chooseEphemeralPort } from '../ports.js';
import type { Arrival, DeliveryError } from '../transport.js';
import type { UdpEndpoint } from './UdpEndpoint.js';

/** The most datagrams that Linux puts into one UDP GSO packet. A packet with more is dropped as `udpMalformed`. */
const MOST_SEGMENTS = 128;
const NOBODY: readonly UdpEndpoint[] = [];

/** A receiver for the datagrams that match no socket. It gets them as mbufs, without a copy. */
export interface UdpForwarder {
  /** Takes ownership of `payload`. */
  input(payload: mbuf_t, arrival: IpArrival, sourcePort: number, destinationPort: number): void;
}

/** UDP (RFC 768). This class holds the port table, and delivers received packets to their sockets. */
export class UdpLayer implements RawInput, TransportEvents {
  readonly endpoints = new Set<UdpEndpoint>();
  /** The endpoints that have datagrams in their send queues. */
  readonly blocked = new Set<UdpEndpoint>();
  forwarder: UdpForwarder | null = null;
  /**
   * The endpoints on each port, newest first. Endpoints with `anyPort` are also listed under port 0. A list is replaced
   * and never modified, so a listener may bind or close a socket during delivery.
   */
  private readonly ports = new Map<number, readonly UdpEndpoint[]>();

  constructor(readonly host: IpHost) {
    host.registerRaw(Protocol.Udp, this, this);
  }

  get size(): number {
    return this.endpoints.size;
  }

  /** Binds an endpoint to `port`, or to an ephemeral port if that is 0. Returns the port, or 0 if none is free. */
  bind(endpoint: UdpEndpoint, port: number): number {
    const chosen = port === 0 ? chooseEphemeralPort((candidate) => !this.ports.has(candidate)) : port;
    const keys = endpoint.anyPort ? [chosen, 0] : [chosen];
    if (chosen === 0 || keys.some((key) => this.at(key).some((other) => endpoint.conflictsWith(other)))) return 0;
    for (const key of keys) this.ports.set(key, [endpoint, ...this.at(key)]);
    return chosen;
  }

  remove(endpoint: UdpEndpoint): void {
    this.endpoints.delete(endpoint);
    this.blocked.delete(endpoint);
    for (const key of [endpoint.port, 0]) {
      const rest = this.at(key).filter((other) => other !== endpoint);
      if (rest.length > 0) this.ports.set(key, rest);
      else this.ports.delete(key);
    }
  }

  input(datagram: mbuf_t, arrival: IpArrival): void {
    const { host } = this;
    const start = arrival.headerLength + Udp.HeaderLength;
    const packet = host.pullUp(datagram, start, 'udpMalformed');
    if (packet === null) return;
    const at = mbuf_offset(packet) + arrival.headerLength;
    const length = view.getUint16(at + Udp.Length) - Udp.HeaderLength;
    const step = segmentation(packet) === Segmentation.Udp ? segmentSize(packet) : length;
    if (length < 0 || start + length > mbuf_pkthdr_len(packet) || length > step * MOST_SEGMENTS) {
      host.drop(packet, 'udpMalformed');
      return;
    }
    if (!checksumHolds(packet, arrival, at)) {
      host.drop(packet, 'udpBadChecksum');
      return;
    }
    const from = view.getUint16(at + Udp.SourcePort);
    const to = view.getUint16(at + Udp.DestinationPort);
    if (to === 0 || (this.best(to, arrival, from) ?? this.best(0, arrival, from)) === null) {
      if (to !== 0 && this.forwarder !== null) {
        truncate(packet, start + length);
        mbuf_adj(packet, start);
        this.forward(this.forwarder, packet, step, arrival, from, to);
        return;
      }
      host.icmpErrors.send(packet, arrival, 'portUnreachable', 0);
      host.drop(packet, 'udpNoSocket');
      return;
    }
    let offset = 0;
    do {
      const payload = Buffer.allocUnsafe(Math.min(step, length - offset));
      copyOut(packet, start + offset, payload, 0, payload.length);
      this.deliver(payload, arrival, from, to);
      offset += step;
    } while (offset < length);
    mbuf_freem(packet);
  }

  /**
   * Delivers a unicast datagram to the best matching socket. For a multicast or broadcast datagram, every matching
   * socket gets its own copy.
   */
  deliver(payload: Buffer, arrival: Arrival, from: number, to: number): void {
    if (arrival.scope === 'local' || arrival.scope === 'foreign') {
      (this.best(to, arrival, from) ?? this.best(0, arrival, from))?.receive(payload, arrival, from, to);
      return;
    }
    const exact = this.at(to).filter((endpoint) => endpoint.fit(arrival, from) > 0);
    for (const endpoint of exact.length > 0 ? exact : this.at(0)) {
      if (endpoint.fit(arrival, from) > 0) endpoint.receive(Buffer.from(payload), arrival, from, to);
    }
  }

  expects({ header }: DeliveryError): boolean {
    return this.forwarder !== null || this.at(header.getUint16(Udp.SourcePort)).length + this.at(0).length > 0;
  }

  error(error: DeliveryError): void {
    const { header } = error;
    for (const endpoint of this.at(header.getUint16(Udp.SourcePort))) {
      endpoint.refused(error, header.getUint16(Udp.DestinationPort));
    }
  }

  drain(): void {
    for (const endpoint of this.blocked) endpoint.flush();
  }

  pathsLost(cause: Error): void {
    for (const endpoint of this.endpoints) if (endpoint.isStranded()) endpoint.owner.failed(cause);
  }

  close(): void {
    for (const endpoint of this.endpoints) endpoint.owner.failed(null);
  }

  /** Takes ownership of `payload`, splits it into datagrams of at most `step` bytes, and forwards each of them. */
  private forward(
    forwarder: UdpForwarder,
    payload: mbuf_t,
    step: number,
    arrival: IpArrival,
    from: number,
    to: number,
  ): void {
    for (; mbuf_pkthdr_len(payload) > step; mbuf_adj(payload, step)) {
      const first = shareRange(payload, 0, step);
      if (first === null) {
        this.host.drop(null, 'noBuffers');
        continue;
      }
      this.host.counts.udpReceived++;
      forwarder.input(first, arrival, from, to);
    }
    this.host.counts.udpReceived++;
    forwarder.input(payload, arrival, from, to);
  }

  private at(port: number): readonly UdpEndpoint[] {
    return this.ports.get(port) ?? NOBODY;
  }

  private best(port: number, arrival: Arrival, from: number): UdpEndpoint | null {
    const endpoints = this.at(port);
    let best: UdpEndpoint | null = null;
    let bestFit = 0;
    for (let i = 0; i < endpoints.length; i++) {
      const fit = endpoints[i].fit(arrival, from);
      if (fit <= bestFit) continue;
      best = endpoints[i];
      bestFit = fit;
    }
    return best;
  }
}

/**
 * Returns whether the UDP checksum is acceptable. `at` is the offset of the UDP header in the pool. Only IPv4 may omit
 * the checksum (RFC 8200, 8.1).
 */
function checksumHolds(packet: mbuf_t, { source, destination, headerLength }: IpArrival, at: number): boolean {
  if (checksumState(packet) !== Checksum.Unverified) return true;
  if (view.getUint16(at + Udp.Checksum) === 0) return source.family === 4;
  const length = view.getUint16(at + Udp.Length);
  return sumPacket(packet, headerLength, length, pseudoHeaderSum(source, destination, Protocol.Udp, length)) === 0xffff;
}
