/**
 * A TCP flow joins a guest's connection to a stream of the host side. These are its states:
 *
 * - Arriving: the first SYN is in, or a client has been accepted. The flow is not in the table yet.
 * - Deciding: the guest's SYN is held while the policy decides.
 * - Dialing: the SYN is still held while the host side connects, so that a closed port is refused and not accepted first.
 * - Greeting: the handshake with the guest is under way. A flow from a published port comes here from Arriving.
 * - Open: data moves both ways, and each side's FIN follows its data. The flow ends when both FINs have been passed on
 *   and each side has acknowledged all that it was sent.
 * - HostFailed, GuestFailed: that side was reset or has timed out. What it sent before is still delivered. The other
 *   side is reset once it has acknowledged that, and what it sends meanwhile is discarded.
 * - Served: a policy's `serve` function has the guest's connection as a socket. It follows Greeting. When that socket
 *   closes, the flow takes the connection back until the guest has acknowledged the rest.
 * - Ended.
 *
 * Only a FIN becomes a FIN, and every other ending becomes a reset. A link that is down or a side that does not read ends
 * no flow by itself. Each event on either side leads to `update`, which does whatever has become possible.
 */
import type { Timer } from '../../base/clock.js';
import { isShortage } from '../../base/errors.js';
import { TCP } from '../../sockets/internals.js';
import type { TcpSocket } from '../../sockets/public.js';
import { type Connection, type ConnectionOwner, State } from '../../stack/tcp/Connection.js';
import { acceptHeld, refuseHeld } from '../../stack/tcp/handshake.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import { OpenFlow } from '../FlowTable.js';
import { flowErrorCode, isReset, refusalFor } from '../host/errors.js';
import type { HostStream, StreamOwner } from '../host/HostNetwork.js';
import { Size, Timeout } from '../limits.js';
import type { Ruling, Target } from '../policy/Judge.js';
import { freeDescriptors, type RelayParts } from '../RelayParts.js';
import type { Flow } from '../types.js';
import { HostReader } from './HostReader.js';
import { ServedSocket } from './ServedSocket.js';

const enum Phase {
  Arriving,
  Deciding,
  Dialing,
  Greeting,
  Open,
  HostFailed,
  GuestFailed,
  Served,
  Ended,
}

const SERVED_OPTIONS = {
  allowHalfOpen: true,
  noDelay: true,
  keepAlive: true,
  keepAliveInitialDelay: Timeout.GuestKeepAlive,
};

export interface TcpFlowOwner {
  readonly parts: RelayParts;
  /** The guest may have missed the reset that ended this connection. */
  guestWasReset(connection: Connection): void;
}

/** The progress of a failed flow's last data. */
interface LastData {
  /** Why the flow failed. */
  readonly code: string;
  /** The bytes that the surviving side has yet to acknowledge, since when, and what it has sent in that time. */
  left: number;
  since: number;
  discarded: number;
}

export class TcpFlow extends OpenFlow implements ConnectionOwner, StreamOwner {
  readonly #owner: TcpFlowOwner;
  readonly #reader = new HostReader();
  #phase = Phase.Arriving;
  #host: HostStream | null;
  /** The address to dial if the present one refuses, and whether the present one is such a second try. */
  #fallback: IpAddress | null = null;
  #isSecondTry = false;
  #serve: ((socket: TcpSocket) => unknown) | null = null;
  #served: ServedSocket | null = null;
  /** Of the guest's bytes: those written to the host, and those discarded after the host failed. */
  #written = 0;
  #refused = 0;
  #hostHasFin = false;
  #lastData: LastData | null = null;
  #timer: Timer | null = null;
  /** What `arrived` and `delivered` were at the end, and whether either side had reset the connection. */
  #atEnd: { arrived: number; delivered: number; wasReset: boolean } | null = null;

  /** `host` is the client of a published port, or null if the guest has begun the connection. */
  constructor(
    owner: TcpFlowOwner,
    flow: Flow,
    readonly guest: Connection,
    host: HostStream | null,
  ) {
    super(owner.parts.table, flow);
    this.#owner = owner;
    this.#host = host;
    if (host !== null) host.owner = this;
    guest.noDelay = true;
    guest.firstReplyWaited = true;
    guest.keepAliveDelay = Timeout.GuestKeepAlive;
    guest.longestKeepAliveGap = Timeout.GuestKeepAliveGap;
  }

  get guestAddress(): IpAddress {
    return this.guest.path.remote;
  }

  get peerAddress(): IpAddress {
    return this.guest.path.local;
  }

  get sent(): number {
    return this.#served === null ? this.#written : this.#served.socket.bytesRead;
  }

  get received(): number {
    return this.#served === null ? this.#reader.queued : this.#served.socket.bytesWritten;
  }

  /** The guest's bytes that the gateway has acknowledged. */
  get arrived(): number {
    return this.#atEnd?.arrived ?? this.sent + this.#refused + this.guest.received.length;
  }

  /** How many of those the host's peer has acknowledged, or a `serve` function has read. */
  get delivered(): number {
    if (this.#atEnd !== null) return this.#atEnd.delivered;
    if (this.#served !== null) return this.#served.hasFinished ? this.arrived : this.#served.consumed;
    return this.#host === null || this.#written === 0 ? 0 : this.#written - this.#host.unacknowledged();
  }

  /** Whether the guest's FIN has arrived and has been passed on. */
  get hasPassedFin(): boolean {
    return this.#served === null ? this.#hostHasFin : this.guest.finReceived && !this.#served.awaitsEnd;
  }

  /** How many of the guest's first `count` bytes have not been delivered, leaving out a last message that was refused. */
  missingOf(count: number): number {
    const missing = Math.max(0, count - this.delivered);
    return this.#atEnd?.wasReset && missing <= Size.Farewell ? 0 : missing;
  }

  /** A guest doubles the time between its SYNs, so the next is due within the time that it has tried so far. */
  override isAbandoned(now: number): boolean {
    const { held, heardAt, progressAt: firstHeardAt } = this.guest;
    return held && now - heardAt > heardAt - firstHeardAt + Timeout.SynRepeat;
  }

  hostChanged(): void {
    this.guest.engine.schedule(this.guest);
  }

  /** The guest has completed the handshake. If the flow is served, a socket owns the connection from now on. */
  accepted(): void {
    const serve = this.#serve;
    if (serve === null) return;
    const { stack, judge } = this.#owner.parts;
    const socket = stack[TCP].adopt(this.guest, SERVED_OPTIONS);
    this.#phase = Phase.Served;
    const served = new ServedSocket(socket, () => this.guest.owner === this || this.end(served.error));
    this.#served = served;
    this.guest.heir = this;
    new Promise((resolve) => resolve(serve(socket))).catch((error) => {
      judge.failed(this.flow, error);
      this.end('policyFailed');
    });
  }

  update(): void {
    if (this.#phase === Phase.Arriving) this.#enter();
    if (this.#phase <= Phase.Greeting) this.#open();
    if (this.#phase === Phase.Served) this.#finishServing();
    const host = this.#host;
    if (host === null) return;
    if (this.#phase === Phase.Open) this.#relay(host);
    if (this.#phase === Phase.HostFailed) this.#finishGuest(host);
    else if (this.#phase === Phase.GuestFailed) this.#finishHost(host);
  }

  protected release(reason: string | null): void {
    const { guest, arrived } = this;
    this.#atEnd = { arrived, delivered: reason === null ? arrived : this.delivered, wasReset: isReset(reason) };
    this.#phase = Phase.Ended;
    this.#timer?.cancel();
    const missing = this.missingOf(arrived);
    if (missing > 0) this.#reportLoss(missing, reason);
    // When the gateway closes after the guest's FIN, the kernel can still deliver what it has. If it has nothing, a
    // reset tells the peer that its own data did not all arrive.
    const leavesRest = reason === 'closed' && this.#hostHasFin && (missing > 0 || guest.sendQueue.length === 0);
    if (reason === null || leavesRest) this.#host?.close();
    else this.#host?.reset();
    this.#releaseGuest(reason);
  }

  /** A guest that has closed its socket will not see the reset, so the log is told. When the gateway closes, `drain` is. */
  #reportLoss(bytes: number, reason: string | null): void {
    const { guest, flow, table } = this;
    table.undelivered.flows++;
    table.undelivered.bytes += bytes;
    if (!guest.finReceived || reason === 'closed') return;
    guest.engine.ip.logger.warn({ flow, bytes, reason }, 'A flow ended before all that its guest wrote was delivered');
  }

  #releaseGuest(reason: string | null): void {
    const { guest } = this;
    const socket = this.#served?.socket;
    const hasTimedOut = typeof guest.failure === 'string' && !isReset(guest.failure);
    const isCutOff = guest.state < State.TimeWait && reason !== null;
    if (socket === undefined || guest.owner === this) {
      // A guest that repeats its SYN after all must find no reset, but begin a new flow.
      if (reason === 'abandoned') guest.finish(null);
      guest.received.clear();
      if (isCutOff && guest.state !== State.Closed) guest.reset();
      guest.close();
    } else if (!socket.destroyed) {
      socket.resetAndDestroy();
    }
    const mayBeConnected = guest.wasEstablished || (this.flow.direction === 'outbound' && isCutOff && !guest.held);
    if (mayBeConnected && (isCutOff || hasTimedOut) && reason !== 'closed') this.#owner.guestWasReset(guest);
  }

  #enter(): void {
    const { guest } = this;
    if (this.#host !== null) {
      this.#phase = Phase.Greeting;
      if (this.table.add(this)) this.decide('allowed');
    } else if (guest.state === State.Closed) {
      // The guest's reset came in the same batch as its SYN, so there is nothing to report.
      this.#phase = Phase.Ended;
      guest.close();
    } else {
      this.#phase = Phase.Deciding;
      if (!this.table.add(this)) return;
      this.#owner.parts.judge.decide(this.flow, guest.path.local, (ruling) => this.#follow(ruling));
    }
  }

  #follow(ruling: Ruling): void {
    if (!this.decide(ruling.verdict, ruling)) return;
    if (ruling.verdict === 'denied') {
      this.end(ruling.reason);
    } else if (ruling.verdict === 'served') {
      this.#serve = ruling.serve;
      this.#greet();
    } else {
      this.#dial(ruling);
    }
  }

  #dial({ address, port, fallback }: Pick<Target, 'address' | 'port' | 'fallback'>): void {
    const { parts } = this.#owner;
    this.#fallback = fallback ?? null;
    let host = parts.host.connect(address, port);
    if (typeof host === 'string' && isShortage(host) && freeDescriptors(parts)) {
      if (this.ended) return;
      host = parts.host.connect(address, port);
    }
    if (typeof host === 'string') {
      this.#refuse(host);
      return;
    }
    host.owner = this;
    this.#host = host;
    this.#phase = Phase.Dialing;
  }

  #greet(): void {
    this.#phase = Phase.Greeting;
    if (this.guest.state !== State.Closed) acceptHeld(this.guest);
  }

  #refuse(code: string): void {
    if (code === 'ECONNREFUSED' && this.#fallback !== null) {
      this.#host?.reset();
      this.#host = null;
      this.#isSecondTry = true;
      this.#dial({ address: this.#fallback, port: this.flow.port });
      return;
    }
    // The second address may not exist on this machine, which is not what the guest needs to hear.
    const reason = this.#isSecondTry ? 'ECONNREFUSED' : code;
    if (this.guest.state !== State.Closed) refuseHeld(this.guest, refusalFor(reason));
    this.end(reason);
  }

  /** Takes the steps from Deciding to Open. */
  #open(): void {
    const { guest } = this;
    const host = this.#host;
    if (guest.wasEstablished) {
      this.#phase = Phase.Open;
    } else if (guest.state === State.Closed) {
      const wasAborted = this.flow.direction === 'outbound' && guest.failure !== 'ETIMEDOUT';
      this.end(wasAborted ? 'ECONNRESET' : this.#guestFailure());
    } else if (this.#phase === Phase.Dialing && host !== null) {
      if (host.connected) this.#greet();
      else if (host.failure !== null) this.#dialFailed(host.failure);
    }
  }

  #dialFailed(code: string): void {
    // Without the addon, a shortage is reported only now. The next flow gains from what is freed.
    if (isShortage(code)) freeDescriptors(this.#owner.parts);
    this.#refuse(code);
  }

  #finishServing(): void {
    const { guest } = this;
    if (guest.failure !== null) {
      this.end(this.#guestFailure());
    } else if (guest.received.length > 0) {
      this.end('ECONNRESET');
    } else if (guest.finSent && guest.outstanding === 0) {
      guest.close();
      this.end(this.#served?.error ?? null);
    }
  }

  #relay(host: HostStream): void {
    const { guest } = this;
    this.#sendToHost(host);
    if (guest.failure === null) this.#sendToGuest(host);
    if (guest.failure !== null) this.#fail(Phase.GuestFailed, this.#guestFailure());
    else if (host.failure !== null) this.#fail(Phase.HostFailed, host.failure);
    else if (guest.state >= State.TimeWait && this.#hostHasFin && host.unacknowledged() === 0) this.end(null);
  }

  #sendToHost(host: HostStream): void {
    const { received, finReceived } = this.guest;
    if (received.length > 0) this.#written += received.passTo(host);
    if (!finReceived || received.length > 0 || this.#hostHasFin || host.failure !== null) return;
    this.#hostHasFin = true;
    host.shutdown();
    this.guest.delayAckOfFin();
  }

  #sendToGuest(host: HostStream): void {
    if (!this.#reader.relay(host, this.guest)) this.#updateIn(Timeout.PoolRetry);
  }

  #fail(phase: Phase, code: string): void {
    this.#phase = phase;
    this.#lastData = { code, left: -1, since: 0, discarded: 0 };
  }

  #guestFailure(): string {
    const { failure } = this.guest;
    return typeof failure === 'string' ? failure : flowErrorCode(failure);
  }

  #finishGuest(host: HostStream): void {
    const { guest } = this;
    const discarded = guest.received.length;
    this.#refused += discarded;
    guest.received.clear();
    if (guest.state !== State.Closed) this.#sendToGuest(host);
    const isAcknowledged = guest.sendQueue.length === 0 && guest.outstanding === 0 && guest.finQueued === guest.finSent;
    const isDone = guest.state === State.Closed || (this.#reader.isFinished && isAcknowledged);
    this.#awaitLastData(isDone, -guest.bytesAcknowledged, discarded);
  }

  #finishHost(host: HostStream): void {
    this.#sendToHost(host);
    const discarded = this.#reader.discard(host, Size.Discarded);
    const left = this.guest.received.length + host.unacknowledged();
    this.#awaitLastData(left === 0 || host.failure !== null, left, discarded);
  }

  /** Ends a failed flow when its last data has been delivered, or when the surviving side will not take it. */
  #awaitLastData(isDone: boolean, left: number, discarded: number): void {
    const last = this.#lastData as LastData;
    const { now } = this.guest.engine;
    if (left !== last.left) Object.assign(last, { left, since: now, discarded: 0 });
    last.discarded += discarded;
    const waited = now - last.since;
    if (isDone || last.discarded > Size.Discarded || waited >= Timeout.Stall) this.end(last.code);
    else this.#updateIn(Math.min(1 + waited / 2, Timeout.LongestPoll));
  }

  #updateIn(delay: number): void {
    this.#timer ??= this.guest.engine.ip.clock.createTimer(() => this.hostChanged(), { background: true });
    this.#timer.arm(delay);
  }
}
