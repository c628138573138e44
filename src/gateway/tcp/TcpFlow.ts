/**
 * A TCP flow joins a guest's connection, which the gateway's stack terminates, to a host socket, which is connected to
 * the remote peer. These are the flow's states:
 *
 * - Arriving: the guest's first SYN has arrived, or a published port has accepted a client. The flow is not in the flow
 *   table yet.
 * - Deciding: the guest's SYN is left unanswered while the policy decides.
 * - Dialing: the SYN is still unanswered while the host socket connects, so that a closed port refuses the guest's
 *   connection instead of accepting and then resetting it.
 * - Greeting: the handshake with the guest is in progress. A flow from a published port comes here from Arriving.
 * - Open: data moves both ways, and each side's FIN follows its data. The flow ends when both FINs have been passed on
 *   and each side has acknowledged all that it was sent.
 * - HostFailed, GuestFailed: the named side was reset or has timed out. The data that it sent earlier is still
 *   delivered to the surviving side, which is reset once it has acknowledged that data. Anything that the surviving
 *   side sends meanwhile is discarded.
 * - Served: a policy's `serve` function owns the guest's connection as a socket. This state follows Greeting. When the
 *   socket closes, the flow takes the connection back until the guest has acknowledged the remaining data.
 * - Ended: the flow has released both sides.
 *
 * Only a FIN is relayed as a FIN, and every other ending is relayed as a reset. A flow does not end merely because the
 * link is down or one side is not reading. Every event on either side leads to a call of `update`, which does whatever
 * has become possible.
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
  /** Called after a flow has reset its guest's connection, or the connection has timed out. The guest may not know. */
  guestWasReset(connection: Connection): void;
}

/** Tracks the delivery of a failed flow's remaining data to the surviving side. */
interface LastData {
  /** The error code of the side that failed, which becomes the reason for the flow's end. */
  readonly code: string;
  /** A byte count that changes whenever the surviving side acknowledges data. Only its changes matter. */
  left: number;
  /** The time in milliseconds at which `left` last changed. */
  since: number;
  /** The number of bytes from the surviving side that have been discarded since then. */
  discarded: number;
}

export class TcpFlow extends OpenFlow implements ConnectionOwner, StreamOwner {
  readonly #owner: TcpFlowOwner;
  readonly #reader = new HostReader();
  #phase = Phase.Arriving;
  #host: HostStream | null;
  /** The address to connect to if the first address refuses the connection. */
  #fallback: IpAddress | null = null;
  /** Whether the flow has gone on to the fallback address. */
  #isSecondTry = false;
  #serve: ((socket: TcpSocket) => unknown) | null = null;
  #served: ServedSocket | null = null;
  /** The number of the guest's bytes that have been written to the host socket. */
  #written = 0;
  /** The number of the guest's bytes that were discarded after the host socket failed. */
  #refused = 0;
  /** Whether the guest's FIN has been passed on to the host socket. */
  #hostHasFin = false;
  #lastData: LastData | null = null;
  #timer: Timer | null = null;
  /** The values of `arrived` and `delivered` when the flow ended, and whether it ended in a reset. */
  #atEnd: { arrived: number; delivered: number; wasReset: boolean } | null = null;

  /** `host` is the accepted socket of a published port's client, or null if the guest opened the connection. */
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

  /** The number of the guest's bytes that the gateway has received and acknowledged. */
  get arrived(): number {
    return this.#atEnd?.arrived ?? this.sent + this.#refused + this.guest.received.length;
  }

  /** The number of the guest's bytes that the remote peer has acknowledged, or that a `serve` function has read. */
  get delivered(): number {
    if (this.#atEnd !== null) return this.#atEnd.delivered;
    if (this.#served !== null) return this.#served.hasFinished ? this.arrived : this.#served.consumed;
    return this.#host === null || this.#written === 0 ? 0 : this.#written - this.#host.unacknowledged();
  }

  /** Whether the guest's FIN has arrived and has been passed on. */
  get hasPassedFin(): boolean {
    return this.#served === null ? this.#hostHasFin : this.guest.finReceived && !this.#served.awaitsEnd;
  }

  /**
   * Returns how many of the guest's first `count` bytes have not been delivered. After a reset, a remainder of up to
   * `Size.ToleratedLoss` bytes counts as 0.
   */
  missingOf(count: number): number {
    const missing = Math.max(0, count - this.delivered);
    return this.#atEnd?.wasReset && missing <= Size.ToleratedLoss ? 0 : missing;
  }

  /**
   * A guest doubles the interval between its SYNs, so its next SYN is due within about the time that it has been trying
   * so far. The attempt counts as abandoned once that SYN is overdue.
   */
  override isAbandoned(now: number): boolean {
    const { held, heardAt, progressAt: firstHeardAt } = this.guest;
    return held && now - heardAt > heardAt - firstHeardAt + Timeout.SynRepeat;
  }

  hostChanged(): void {
    this.guest.engine.schedule(this.guest);
  }

  /** Called when the guest has completed the handshake. A served flow hands the connection to a socket here. */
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
    // If the gateway closes after the guest's FIN was passed on, close the host socket normally, so that the kernel
    // delivers the queued data. The exception is when the guest's data has all been delivered but the peer's has not: a
    // reset then tells the peer of that loss.
    const leavesRest = reason === 'closed' && this.#hostHasFin && (missing > 0 || guest.sendQueue.length === 0);
    if (reason === null || leavesRest) this.#host?.close();
    else this.#host?.reset();
    this.#releaseGuest(reason);
  }

  /**
   * Counts undelivered data. The loss is also logged if the guest has closed its socket, because that guest will not
   * see the reset. A loss caused by closing the gateway is not logged here, because `drain` reports it.
   */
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
      // Drop an abandoned attempt without a reset, so that a late retransmission of the SYN starts a new flow.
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

  /** Reports the verdict and carries it out. */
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

  /** Handles a failed connect: tries the fallback address if there is one, and otherwise refuses the guest's SYN. */
  #refuse(code: string): void {
    if (code === 'ECONNREFUSED' && this.#fallback !== null) {
      this.#host?.reset();
      this.#host = null;
      this.#isSecondTry = true;
      this.#dial({ address: this.#fallback, port: this.flow.port });
      return;
    }
    // The fallback address may not exist on the host machine, so report the first attempt's refusal instead.
    const reason = this.#isSecondTry ? 'ECONNREFUSED' : code;
    if (this.guest.state !== State.Closed) refuseHeld(this.guest, refusalFor(reason));
    this.end(reason);
  }

  /** Advances a flow that is Deciding, Dialing or Greeting, or ends it if the guest has given up. */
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
    // Without the addon, a lack of file descriptors is reported only here. Freeing some helps the next flow.
    if (isShortage(code)) freeDescriptors(this.#owner.parts);
    this.#refuse(code);
  }

  /** Ends a served flow after its socket has closed, once the guest has acknowledged the remaining data. */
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

  /** In the state HostFailed, delivers the remote peer's remaining data to the guest. */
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

  /** In the state GuestFailed, delivers the guest's remaining data to the remote peer. */
  #finishHost(host: HostStream): void {
    this.#sendToHost(host);
    const discarded = this.#reader.discard(host, Size.Discarded);
    const left = this.guest.received.length + host.unacknowledged();
    this.#awaitLastData(left === 0 || host.failure !== null, left, discarded);
  }

  /**
   * Ends a failed flow once its remaining data has been delivered, or once the surviving side has stalled for too long
   * or sent too much. Otherwise it schedules another check.
   */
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
