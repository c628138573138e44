/**
 * A datagram flow carries the traffic between one socket of a guest and one remote peer: either UDP, or the echo
 * requests and replies of one `ping`. These are its states:
 *
 * - Deciding: the policy has not answered yet, and datagrams are queued. A flow through a published port skips this.
 * - Open: datagrams pass through a `HostPort`, until the flow expires or is evicted.
 * - Refused: the flow was denied, or no host socket could be opened. Each datagram of the guest gets an ICMP error. The
 *   flow ends after `Timeout.Refusal`, and the next datagram then starts a new flow.
 */
import type { Timer } from '../../base/clock.js';
import { mbuf_copydata, mbuf_frombytes } from '../../mbuf/copy.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { IpPath } from '../../stack/ip/IpPath.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import type { RefusalCode } from '../../wire/icmp.js';
import { OpenFlow } from '../FlowTable.js';
import { refusalFor } from '../host/errors.js';
import type { DatagramError, HostRoute, IpFields } from '../host/HostNetwork.js';
import { Size, Timeout } from '../limits.js';
import type { Ruling, Target } from '../policy/Judge.js';
import type { Flow } from '../types.js';
import type { DatagramRelay, GuestSocket } from './DatagramRelay.js';
import type { HostPort } from './HostPort.js';
import type { MappedPort } from './MappedPort.js';
import type { DatagramEnds } from './protocols.js';

const enum Phase {
  Deciding,
  Open,
  Refused,
}

/** For a flow that the remote peer opened: the outside port at which its first datagram arrived, and its sender. */
export interface PeerOpening {
  readonly port: MappedPort;
  readonly route: HostRoute;
}

/** A copy of a datagram that waits for the policy. */
interface Waiting {
  readonly payload: Buffer;
  readonly fields: IpFields;
  readonly isFromGuest: boolean;
}

/** The header fields of the datagram that is being passed to the host side. */
const outgoing = { ttl: 0, trafficClass: 0, dontFragment: false };

export class DatagramFlow extends OpenFlow implements DatagramEnds {
  sent = 0;
  received = 0;
  /**
   * The peer's real endpoint, which differs from what the guest sees after a redirection. Null until the flow opens.
   */
  route: HostRoute | null = null;
  guestHasWritten = false;
  readonly #relay: DatagramRelay;
  readonly #toGuest: IpPath;
  readonly #timer: Timer;
  #phase = Phase.Deciding;
  #port: HostPort | null = null;
  /** Set while the flow is one that the peer opened and the guest has not answered, and null otherwise. */
  #peerOpening: PeerOpening | null = null;
  #waiting: Waiting[] = [];
  #waitingCost = 0;
  #refusal: { reason: string; code: RefusalCode } | null = null;
  #activeAt = 0;

  /** `peerAddress` and `peerPort` are the peer as the guest sees it. */
  constructor(
    relay: DatagramRelay,
    flow: Flow,
    readonly guest: GuestSocket,
    readonly peerAddress: IpAddress,
    readonly peerPort: number,
  ) {
    super(relay.parts.table, flow);
    this.#relay = relay;
    this.#toGuest = new IpPath(relay.ip);
    this.#toGuest.aim(guest.address, peerAddress, guest.interfaceIndex);
    this.#timer = relay.ip.clock.createTimer(() => this.#expire(), { background: true });
  }

  get guestAddress(): IpAddress {
    return this.guest.address;
  }

  get guestPort(): number {
    return this.guest.port;
  }

  /** Whether any of the guest's datagrams are queued for the policy's decision. */
  get holdsDatagrams(): boolean {
    return this.#waiting.some(({ isFromGuest }) => isFromGuest);
  }

  get heldBytes(): number {
    return this.#waiting.reduce((sum, { payload, isFromGuest }) => sum + (isFromGuest ? payload.length : 0), 0);
  }

  /** Adds the flow to the table and starts the decision. `peerOpening` is given if the peer sent the first datagram. */
  startOutbound(peerOpening: PeerOpening | null): void {
    this.#peerOpening = peerOpening;
    if (peerOpening !== null) peerOpening.port.unanswered++;
    if (this.#enter()) this.#relay.parts.judge.decide(this.flow, this.peerAddress, (ruling) => this.#follow(ruling));
  }

  startInbound(port: HostPort, route: HostRoute): void {
    if (this.#enter() && this.decide('allowed')) this.#open(port, route);
  }

  /** Whether a peer opened this flow through `port`, and the policy has not answered yet. */
  awaitsDecisionOn(port: HostPort): boolean {
    return this.#phase === Phase.Deciding && !this.ended && this.#peerOpening?.port === port;
  }

  /** Relays a datagram from the guest to the peer, and takes ownership of `payload`. */
  fromGuest(payload: mbuf_t, fields: IpFields): void {
    const port = this.#port;
    const { route } = this;
    if (port === null || route === null) {
      this.#withoutPort(payload, fields, true);
      return;
    }
    this.#touch();
    if (!this.guestHasWritten) this.#noteFirstWrite(port);
    this.sent += mbuf_pkthdr_len(payload);
    // The gateway counts as a hop. A datagram with a TTL of 1 gets here only if it was addressed to the gateway.
    outgoing.ttl = Math.max(1, fields.ttl - 1);
    outgoing.trafficClass = fields.trafficClass;
    outgoing.dontFragment = fields.dontFragment && route.address.family === this.peerAddress.family;
    this.#relay.protocol.prepareForHost(payload, route.address.family);
    port.socket?.send(payload, route, outgoing);
  }

  /** Relays a datagram from the peer to the guest, and takes ownership of `payload`. */
  fromHost(payload: mbuf_t, fields: IpFields): void {
    if (this.#port === null) {
      this.#withoutPort(payload, fields, false);
      return;
    }
    const path = this.#toGuest;
    this.#touch();
    this.received += mbuf_pkthdr_len(payload);
    path.ttl = Math.max(1, fields.ttl - 1);
    path.trafficClass = fields.trafficClass;
    const dropReason = this.#relay.protocol.sendToGuest(payload, path, this);
    if (dropReason !== null) this.table.drop(dropReason);
  }

  /** Tells the guest why one of its datagrams was not delivered. That does not end the flow (RFC 4787, REQ-12). */
  report(error: DatagramError): void {
    this.#relay.icmp.relay(this, error);
  }

  override end(reason: string | null): void {
    super.end(this.#refusal?.reason ?? reason);
  }

  protected release(): void {
    const port = this.#port;
    this.#port = null;
    this.#timer.cancel();
    this.#forgetPeerOpening();
    if (this.#waiting.length > 0) this.table.drop('refused', this.#takeWaiting().length);
    this.#relay.forget(this);
    if (this.route !== null) port?.detach(this, this.route);
  }

  #enter(): boolean {
    if (!this.table.add(this)) return false;
    this.#timer.arm(this.#relay.protocol.timeout);
    this.#touch();
    return true;
  }

  #touch(): void {
    this.#activeAt = this.#relay.ip.clock.now();
    this.table.touch(this);
    this.#port?.touch();
  }

  #expire(): void {
    const left = this.#activeAt + this.#relay.protocol.timeout - this.#relay.ip.clock.now();
    if (left > 0 && this.#phase !== Phase.Refused) this.#timer.arm(left);
    else this.end('idle');
  }

  #noteFirstWrite(port: HostPort): void {
    this.guestHasWritten = true;
    this.#forgetPeerOpening();
    port.guestWrote(this);
  }

  #forgetPeerOpening(): void {
    if (this.#peerOpening !== null) this.#peerOpening.port.unanswered--;
    this.#peerOpening = null;
  }

  #follow(ruling: Ruling): void {
    if (!this.decide(ruling.verdict, ruling)) return;
    if (ruling.verdict === 'denied') this.#refuse(ruling.reason, 'EACCES');
    else if (ruling.verdict !== 'served') this.#connect(ruling);
  }

  #connect(target: Target): void {
    const peerOpening = this.#peerOpening;
    if (
      peerOpening?.port.socket &&
      peerOpening.route.port === target.port &&
      peerOpening.route.address.equals(target.address)
    ) {
      this.#open(peerOpening.port, peerOpening.route);
      return;
    }
    const port = this.#relay.portFor(this.guest, target);
    if (typeof port === 'string') this.#refuse(port, refusalFor(port));
    else this.#open(port, { address: target.address, port: target.port, zone: 0, local: null });
  }

  #open(port: HostPort, route: HostRoute): void {
    this.#phase = Phase.Open;
    this.#port = port;
    this.route = route;
    port.attach(this, route);
    port.touch();
    this.#passWaiting(route === this.#peerOpening?.route);
  }

  #refuse(reason: string, code: RefusalCode): void {
    this.#phase = Phase.Refused;
    this.#refusal = { reason, code };
    this.#timer.arm(Timeout.Refusal);
    this.#passWaiting(false);
  }

  /** Passes on the queued datagrams after the decision. The peer's datagrams are dropped unless `peerIsWelcome`. */
  #passWaiting(peerIsWelcome: boolean): void {
    for (const { payload, fields, isFromGuest } of this.#takeWaiting()) {
      const packet = isFromGuest || peerIsWelcome ? mbuf_frombytes(payload) : undefined;
      if (packet === undefined) this.table.drop('stranger');
      else if (packet === null) this.table.drop('noBuffers');
      else if (isFromGuest) this.fromGuest(packet, fields);
      else this.fromHost(packet, fields);
    }
  }

  /** Handles a datagram of a flow that is not open: queues a copy or counts a drop, and then frees `payload`. */
  #withoutPort(payload: mbuf_t, fields: IpFields, isFromGuest: boolean): void {
    if (this.#phase === Phase.Deciding && !this.ended) {
      this.#keep(payload, fields, isFromGuest);
    } else {
      this.table.drop('refused');
      if (isFromGuest && this.#refusal !== null) this.#relay.icmp.refuse(this, this.#refusal.code, payload);
    }
    mbuf_freem(payload);
  }

  #keep(payload: mbuf_t, { ttl, trafficClass, dontFragment }: IpFields, isFromGuest: boolean): void {
    const { undecided } = this.#relay;
    const cost = mbuf_pkthdr_len(payload) + Size.DatagramOverhead;
    if (this.#waitingCost + cost > Size.UndecidedInFlow || undecided.bytes + cost > Size.UndecidedInAll) {
      this.table.drop('undecidedQueueFull');
      return;
    }
    this.#waiting.push({ payload: mbuf_copydata(payload), fields: { ttl, trafficClass, dontFragment }, isFromGuest });
    this.#waitingCost += cost;
    undecided.bytes += cost;
  }

  #takeWaiting(): Waiting[] {
    this.#relay.undecided.bytes -= this.#waitingCost;
    this.#waitingCost = 0;
    return this.#waiting.splice(0);
  }
}
