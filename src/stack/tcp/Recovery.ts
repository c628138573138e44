import type { TcpHeader } from '../../wire/TcpHeader.js';
import type { Connection } from './Connection.js';
import { Cubic } from './Cubic.js';
import { HyStart } from './HyStart.js';
import { Time } from './limits.js';
import { RateReduction } from './RateReduction.js';
import { RoundTrip } from './RoundTrip.js';
import { Scoreboard } from './Scoreboard.js';
import { before, distance } from './sequence.js';

const enum Phase {
  Open,
  FastRecovery,
  AfterTimeout,
}

const enum Reordering {
  /** Segments that may overtake another before it counts as lost, on a path not known to reorder. */
  Threshold = 3,
  /** The tolerance is this many quarters of a round trip at most. */
  MostSteps = 16,
  /** After this many recoveries without a false alarm, the tolerance starts again from one step (RFC 8985, 6.2). */
  Memory = 16,
}

/**
 * Without SACK, each round trip repairs one hole. After this many, all the rest is sent again in slow start, which
 * wastes less than the round trips would. It is RFC 6582's impatient variant (4), without the wait for the timeout.
 */
const MOST_PARTIAL_ACKS = 8;

const enum Pacing {
  /** The rate in windows a round trip: enough to use a window that is growing (RFC 9002, 7.7). */
  Gain = 1.25,
  /** The first slow start is not paced below this window, since that costs a short transfer up to a round trip. */
  FreeSegments = 90,
}

/**
 * Decides from a connection's ACKs and timers what was lost and how much may be in flight: by RFC 6675 and 8985 with
 * SACK, and by NewReno (RFC 6582) without.
 */
export class Recovery {
  readonly scoreboard = new Scoreboard();
  readonly congestion = new Cubic();
  readonly roundTrip = new RoundTrip();
  /** When data that may only be late is to be looked at again. */
  reorderAt = Number.POSITIVE_INFINITY;
  /** The next retransmission goes out whatever the congestion window says (RFC 6675, 5, step 4.3). */
  urgent = false;
  /** What was in flight when sending last stopped. */
  used = 0;
  /** When an ACK last reported new data. The peer's own data does not put a tail loss probe off (RFC 8985, 7.2). */
  deliveredAt = 0;
  private phase = Phase.Open;
  /** The episode ends when this is acknowledged. */
  private recoveryPoint = 0;
  private duplicateAcks = 0;
  private partialAcks = 0;
  private hyStart: HyStart | null = null;
  /** Set during fast recovery. */
  private reduction: RateReduction | null = null;
  /** The scoreboard's count of transmissions at the last reduction. Only a later one's loss is news of congestion. */
  private reducedAtOrder = 0;
  private toleranceSteps = 1;
  private recoveriesSinceUndo = 0;
  /** Bytes resent in the last episode that the peer has not reported as duplicates; -1 once it cannot be undone. */
  private unproven = -1;
  /** The timestamp of the episode's first retransmission, which the next new ACK is compared with. */
  private firstResendStamp = 0;
  private awaitsVerdict = false;
  /** The span of the episode's retransmissions. */
  private resentStart = 0;
  private resentEnd = 0;
  private probed = false;
  /** A tail probe resent data up to `probeEnd`, and it is not yet known whether that was needed. */
  private probeInDoubt = false;
  private probeEnd = 0;

  constructor(private readonly connection: Connection) {}

  /** The bytes that are taken to be in the network. */
  get pipe(): number {
    const { connection, scoreboard } = this;
    const left = scoreboard.sackedBytes + scoreboard.lostBytes + this.duplicateAcks * connection.mss;
    return Math.max(0, connection.outstanding - left);
  }

  /** The bytes that congestion control lets out now; it may be negative. */
  get allowance(): number {
    const { congestion, pipe } = this;
    return this.reduction?.allowance(pipe, Math.floor(congestion.window)) ?? Math.floor(congestion.window) - pipe;
  }

  get isPaced(): boolean {
    const { congestion, connection } = this;
    if (!this.roundTrip.isLong) return false;
    return !congestion.isFirstSlowStart || congestion.window >= Pacing.FreeSegments * connection.mss;
  }

  /** In bytes a millisecond. */
  get pacingRate(): number {
    return (Pacing.Gain * Math.max(this.congestion.window, this.pipe)) / this.roundTrip.smoothed;
  }

  /** Whether no loss is being repaired. */
  get isOpen(): boolean {
    return this.phase === Phase.Open;
  }

  /** Whether no loss is being repaired or suspected. */
  get isCalm(): boolean {
    return this.phase === Phase.Open && this.duplicateAcks === 0 && this.scoreboard.sackedBytes === 0;
  }

  /** How long silence may last before a tail loss probe (RFC 8985, 7.2), or Infinity. */
  get probeTimeout(): number {
    const { connection, roundTrip } = this;
    const allowed = connection.sack && !this.probed && this.phase !== Phase.AfterTimeout && roundTrip.smoothed >= 0;
    if (!allowed) return Number.POSITIVE_INFINITY;
    const delayedAck = connection.outstanding <= connection.mss ? Time.RtoMargin : 0;
    return Math.max(2 * roundTrip.smoothed + delayedAck, Time.LeastProbeTimeout);
  }

  /** The connection is established. */
  start(): void {
    const { mss, synResends } = this.connection;
    this.congestion.start(mss);
    // RFC 6928, 2.
    if (synResends > 1) this.congestion.collapse(mss);
    this.hyStart = new HyStart(this.connection.sendNext);
  }

  /** Takes an ACK that has moved `sendUnacked` on by `acked`. `duplicate` is as RFC 5681, 2, defines it. */
  acknowledged(header: TcpHeader, acked: number, duplicate: boolean, now: number): void {
    const { connection, scoreboard, roundTrip } = this;
    scoreboard.beginAck(now, roundTrip.least);
    scoreboard.acknowledge(connection.sendUnacked);
    if (connection.sack && header.sackCount > 0) this.readSacks(header);
    if (scoreboard.sample >= 0) roundTrip.sample(scoreboard.sample, true);
    if (acked > 0 || scoreboard.deliveredBytes > 0) this.deliveredAt = now;
    if (acked > 0) this.progressed(header, acked, now);
    const { lostBytes } = scoreboard;
    const duplicatesBefore = this.duplicateAcks;
    if (connection.sack) this.detectLoss(now);
    else this.countDuplicates(acked, duplicate);
    if (this.reduction === null) return;
    // Without SACK, each duplicate ACK has already stood for one of the segments that are now acknowledged.
    const delivered = scoreboard.deliveredBytes + (this.duplicateAcks - duplicatesBefore) * connection.mss;
    const isSafe = acked > 0 && scoreboard.lostBytes <= lostBytes;
    this.reduction.delivered(Math.max(0, delivered), isSafe ? connection.mss : 0);
  }

  detectLoss(now: number): void {
    const { scoreboard, roundTrip } = this;
    const overtakers = Math.max(scoreboard.sackedPieces, scoreboard.sackedBytes / this.connection.mss);
    const certain = this.phase !== Phase.Open || overtakers >= Reordering.Threshold;
    const tolerance = Math.min((this.toleranceSteps * roundTrip.least) / 4, roundTrip.smoothed);
    this.reorderAt = scoreboard.detectLoss(now, certain && !scoreboard.reorders ? 0 : Math.max(tolerance, 1));
    if (scoreboard.lostBytes > 0 && this.phase === Phase.Open) {
      this.startFastRecovery();
    } else if (scoreboard.lostResendOrder > this.reducedAtOrder && this.phase !== Phase.Open) {
      // A lost retransmission shows that the last reduction was not enough (RFC 5681, 4.3).
      this.reduce();
      this.enterFastRecovery();
    }
  }

  /** Takes note of new data. */
  sent(start: number, end: number, now: number): void {
    this.scoreboard.sent(start, end, now);
    this.reduction?.sent(distance(start, end));
  }

  resent(start: number, end: number, now: number): void {
    this.scoreboard.resent(start, end, now);
    this.reduction?.sent(distance(start, end));
    this.connection.mtuSearch?.resent(start, end);
    this.urgent = false;
    if (this.phase === Phase.Open || this.unproven < 0) return;
    if (this.unproven === 0 || before(start, this.resentStart)) this.resentStart = start;
    if (this.unproven === 0 || before(this.resentEnd, end)) this.resentEnd = end;
    if (this.unproven === 0) {
      this.firstResendStamp = this.connection.timestamp;
      this.awaitsVerdict = true;
    }
    this.unproven += distance(start, end);
  }

  probeSent(resentData: boolean): void {
    this.probed = true;
    if (this.probeInDoubt || !resentData || this.phase !== Phase.Open) return;
    this.probeInDoubt = true;
    this.probeEnd = this.connection.sendNext;
  }

  /** A duplicate ACK without SACK has come. For the probe's own data, it shows that both copies arrived (RFC 8985, 7.4.2). */
  repeatedAck(): void {
    if (this.connection.sendUnacked === this.probeEnd) this.probeInDoubt = false;
  }

  timedOut(): void {
    if (this.phase === Phase.Open) this.startEpisode();
    this.reducedAtOrder = this.scoreboard.transmissions;
    this.congestion.collapse(this.connection.mss);
    this.roundTrip.backOff();
    this.goBack();
  }

  /** All that is in flight was dropped, and not by congestion: it was too large, or outside the peer's window. */
  resendAll(): void {
    this.unproven = -1;
    this.awaitsVerdict = false;
    this.goBack();
  }

  private goBack(): void {
    this.phase = Phase.AfterTimeout;
    this.reduction = null;
    this.recoveryPoint = this.connection.sendNext;
    this.duplicateAcks = 0;
    this.reorderAt = Number.POSITIVE_INFINITY;
    this.urgent = true;
    this.scoreboard.loseAll();
  }

  private readSacks(header: TcpHeader): void {
    const { sendUnacked, sendNext } = this.connection;
    const { sacks, sackCount } = header;
    for (let i = 0; i < sackCount; i++) {
      const start = sacks[2 * i];
      const end = sacks[2 * i + 1];
      if (distance(start, end) <= 0 || before(sendNext, end)) continue;
      const repeats = i === 0 && sackCount > 1 && !before(start, sacks[2]) && !before(sacks[3], end);
      // A block is old by the segment's own ACK, and not by a later one that has overtaken it (RFC 2883, 5).
      if (repeats || (i === 0 && before(start, header.acknowledgment))) this.arrivedTwice(start, end);
      else if (before(sendUnacked, end) && !before(start, header.acknowledgment)) this.scoreboard.sack(start, end);
    }
  }

  /** A duplicate SACK (RFC 2883). If every retransmission was needless, so was the reduction (RFC 3708). */
  private arrivedTwice(start: number, end: number): void {
    // The report of a probe that had a FIN may leave the FIN out.
    if (before(start, this.probeEnd) && distance(end, this.probeEnd) <= 1) this.probeInDoubt = false;
    // The network makes duplicates too.
    if (this.unproven <= 0 || before(start, this.resentStart) || before(this.resentEnd, end)) return;
    this.unproven = Math.max(0, this.unproven - distance(start, end));
    if (this.unproven === 0) this.undo();
  }

  private progressed(header: TcpHeader, acked: number, now: number): void {
    const { connection, roundTrip } = this;
    const echoes = connection.timestamps && header.hasTimestamps;
    if (echoes && this.scoreboard.sample < 0) {
      const age = distance(header.timestampEcho, connection.timestamp);
      if (age >= 0 && age <= Time.LongestRto) roundTrip.sample(age, false);
    }
    // The ACK is for a transmission older than our first retransmission (RFC 3522).
    if (this.awaitsVerdict && echoes && before(header.timestampEcho, this.firstResendStamp)) this.undo();
    this.awaitsVerdict = false;
    this.probed = false;
    if (this.probeInDoubt && before(this.probeEnd, connection.sendUnacked)) {
      // The probe was not reported as a duplicate, so it repaired a loss (RFC 8985, 7.4).
      this.probeInDoubt = false;
      this.unproven = -1;
      this.reduce();
    } else if (this.phase !== Phase.FastRecovery) {
      this.grow(acked, now);
    }
    if (this.phase !== Phase.Open && this.isRecovered()) this.reopen();
  }

  private grow(acked: number, now: number): void {
    const { connection, congestion } = this;
    const hyStart = congestion.isFirstSlowStart ? this.hyStart : null;
    const { mss } = connection;
    hyStart?.acknowledged(
      connection.sendUnacked,
      connection.sendNext,
      this.scoreboard.sample,
      Math.ceil(acked / mss / 2),
    );
    if (hyStart?.done) {
      congestion.leaveSlowStart();
      this.hyStart = null;
    }
    congestion.acknowledged(acked, this.used, mss, now, Math.max(0, this.roundTrip.smoothed), hyStart?.growth);
  }

  /**
   * Without SACK, what was needlessly sent again comes back as duplicate ACKs for the recovery point. So that they
   * start no new recovery, the episode lasts until later data is acknowledged (RFC 6582, 4).
   */
  private isRecovered(): boolean {
    const { sack, sendUnacked, outstanding } = this.connection;
    const lingers = !sack && this.phase === Phase.AfterTimeout && outstanding > 0;
    return lingers ? before(this.recoveryPoint, sendUnacked) : !before(sendUnacked, this.recoveryPoint);
  }

  private reopen(): void {
    this.phase = Phase.Open;
    this.reduction = null;
  }

  private countDuplicates(acked: number, duplicate: boolean): void {
    const { mss, outstanding } = this.connection;
    if (duplicate && this.phase !== Phase.AfterTimeout) {
      this.duplicateAcks = Math.min(this.duplicateAcks + 1, Math.ceil(outstanding / mss) + Reordering.Threshold);
      if (this.phase !== Phase.Open || this.duplicateAcks < Reordering.Threshold) return;
      this.scoreboard.loseFirst(mss);
      this.startFastRecovery();
    } else if (acked > 0 && this.phase === Phase.FastRecovery && ++this.partialAcks > MOST_PARTIAL_ACKS) {
      this.congestion.collapse(mss);
      this.resendAll();
    } else if (acked > 0 && this.phase === Phase.FastRecovery) {
      // A partial ACK points at the next hole.
      this.duplicateAcks = Math.max(0, this.duplicateAcks - Math.ceil(acked / mss) + 1);
      this.scoreboard.loseFirst(mss);
      this.urgent = true;
    } else if (acked > 0) {
      this.duplicateAcks = 0;
    }
  }

  private startFastRecovery(): void {
    const { connection } = this;
    if (this.lostOnlyMtuProbe()) {
      // That is no sign of congestion (RFC 4821, 7.6.2), so the window stays.
      connection.mtuSearch?.probeFailed(connection.engine.now);
      this.reducedAtOrder = this.scoreboard.transmissions;
      this.unproven = -1;
    } else {
      this.startEpisode();
      connection.engine.events.fastRecoveries++;
      if (++this.recoveriesSinceUndo > Reordering.Memory) this.toleranceSteps = 1;
    }
    this.recoveryPoint = connection.sendNext;
    this.partialAcks = 0;
    this.enterFastRecovery();
  }

  private lostOnlyMtuProbe(): boolean {
    const lost = this.scoreboard.firstLost();
    if (lost === null || lost.length !== this.scoreboard.lostBytes) return false;
    return this.connection.mtuSearch?.isProbe(lost.start, lost.end) === true;
  }

  private enterFastRecovery(): void {
    const { connection, scoreboard } = this;
    this.reduction = new RateReduction(
      this.phase === Phase.Open ? connection.outstanding : this.pipe + scoreboard.lostBytes,
    );
    this.phase = Phase.FastRecovery;
    this.urgent = true;
  }

  private startEpisode(): void {
    this.congestion.remember();
    this.reduce();
    this.unproven = 0;
    this.probeInDoubt = false;
  }

  private reduce(): void {
    this.congestion.reduce(this.connection.mss);
    this.reducedAtOrder = this.scoreboard.transmissions;
  }

  private undo(): void {
    if (this.phase !== Phase.AfterTimeout) {
      this.scoreboard.reorders = true;
      this.recoveriesSinceUndo = 0;
      this.toleranceSteps = Math.min(this.toleranceSteps + 1, Reordering.MostSteps);
    }
    this.congestion.undo();
    this.scoreboard.forgive();
    this.reopen();
    this.unproven = -1;
    this.awaitsVerdict = false;
    this.connection.engine.events.spuriousRecoveries++;
  }
}
