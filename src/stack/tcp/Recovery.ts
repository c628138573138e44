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
  /** The number of later segments that must arrive before a segment counts as lost, unless the path reorders. */
  Threshold = 3,
  /** The maximum reordering tolerance, in steps of a quarter of the minimum round-trip time. */
  MostSteps = 16,
  /** After this many recoveries with no spurious one, the tolerance returns to one step (RFC 8985, 6.2). */
  Memory = 16,
}

/**
 * Without SACK, each round trip repairs one hole. After this many partial ACKs, all remaining data is retransmitted in
 * slow start, which costs less than further round trips. This is the impatient variant of RFC 6582, 4, without its wait
 * for the timeout.
 */
const MOST_PARTIAL_ACKS = 8;

const enum Pacing {
  /** The pacing rate in windows per round trip. It exceeds 1 so that a growing window is used (RFC 9002, 7.7). */
  Gain = 1.25,
  /**
   * The first slow start is not paced until the window has this many segments, because pacing would delay a short
   * transfer by up to a round trip.
   */
  FreeSegments = 90,
}

/**
 * Loss recovery. It decides from a connection's ACKs and timers which data was lost and how much may be in flight. It
 * follows RFC 6675 and RFC 8985 with SACK, and NewReno (RFC 6582) without. An episode lasts from the detection of a
 * loss until all the data that was outstanding at that time is acknowledged.
 */
export class Recovery {
  readonly scoreboard = new Scoreboard();
  readonly congestion = new Cubic();
  readonly roundTrip = new RoundTrip();
  /** When to check again whether data that may only be reordered is lost. */
  reorderAt = Number.POSITIVE_INFINITY;
  /** Whether the next retransmission is sent regardless of the congestion window (RFC 6675, 5, step 4.3). */
  urgent = false;
  /** The number of bytes that were in flight when sending last stopped. */
  used = 0;
  /**
   * When an ACK last reported newly delivered data. Tail loss probes are timed from this, so that data from the peer
   * does not postpone them (RFC 8985, 7.2).
   */
  deliveredAt = 0;
  private phase = Phase.Open;
  /** The episode ends when this sequence number is acknowledged. */
  private recoveryPoint = 0;
  private duplicateAcks = 0;
  private partialAcks = 0;
  private hyStart: HyStart | null = null;
  /** The state of proportional rate reduction, or null outside fast recovery. */
  private reduction: RateReduction | null = null;
  /**
   * The scoreboard's transmission count at the last window reduction. Only the loss of a later transmission is a new
   * sign of congestion.
   */
  private reducedAtOrder = 0;
  private toleranceSteps = 1;
  private recoveriesSinceUndo = 0;
  /**
   * The number of bytes retransmitted in the last episode that the peer has not reported as duplicates. It is -1 once
   * the episode cannot be undone.
   */
  private unproven = -1;
  /** The timestamp of the episode's first retransmission, for comparison with the next ACK of new data (RFC 3522). */
  private firstResendStamp = 0;
  private awaitsVerdict = false;
  /** The sequence range that spans the episode's retransmissions. */
  private resentStart = 0;
  private resentEnd = 0;
  private probed = false;
  /** Whether a tail loss probe retransmitted data up to `probeEnd`, and it is not yet known if that data was lost. */
  private probeInDoubt = false;
  private probeEnd = 0;

  constructor(private readonly connection: Connection) {}

  /** The estimated number of bytes in the network. */
  get pipe(): number {
    const { connection, scoreboard } = this;
    const left = scoreboard.sackedBytes + scoreboard.lostBytes + this.duplicateAcks * connection.mss;
    return Math.max(0, connection.outstanding - left);
  }

  /** The number of bytes that congestion control allows to be sent now. It may be negative. */
  get allowance(): number {
    const { congestion, pipe } = this;
    return this.reduction?.allowance(pipe, Math.floor(congestion.window)) ?? Math.floor(congestion.window) - pipe;
  }

  get isPaced(): boolean {
    const { congestion, connection } = this;
    if (!this.roundTrip.isLong) return false;
    return !congestion.isFirstSlowStart || congestion.window >= Pacing.FreeSegments * connection.mss;
  }

  /** The pacing rate in bytes per millisecond. */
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

  /** The milliseconds of silence before a tail loss probe (RFC 8985, 7.2), or Infinity if no probe is allowed. */
  get probeTimeout(): number {
    const { connection, roundTrip } = this;
    const allowed = connection.sack && !this.probed && this.phase !== Phase.AfterTimeout && roundTrip.smoothed >= 0;
    if (!allowed) return Number.POSITIVE_INFINITY;
    const delayedAck = connection.outstanding <= connection.mss ? Time.RtoMargin : 0;
    return Math.max(2 * roundTrip.smoothed + delayedAck, Time.LeastProbeTimeout);
  }

  /** Starts congestion control when the connection is established. */
  start(): void {
    const { mss, synResends } = this.connection;
    this.congestion.start(mss);
    // If the SYN or SYN-ACK was resent more than once, the initial window is one segment (RFC 6928, 2).
    if (synResends > 1) this.congestion.collapse(mss);
    this.hyStart = new HyStart(this.connection.sendNext);
  }

  /** Processes an ACK that has advanced `sendUnacked` by `acked`. `duplicate` is as RFC 5681, 2, defines it. */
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
    // Without SACK, each duplicate ACK has already been counted as the delivery of one of the acknowledged segments.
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

  /** Records the first transmission of a sequence range. */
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

  /**
   * Processes a duplicate ACK without SACK blocks. If it acknowledges exactly the end of the tail loss probe, both the
   * original and the probe arrived (RFC 8985, 7.4.2).
   */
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

  /**
   * Retransmits everything in flight without treating the loss as congestion, for example because the segments were too
   * large or outside the peer's window.
   */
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
      // A D-SACK block is recognized by comparing it with this segment's own ACK number. `sendUnacked` will not do,
      // because a later ACK may have overtaken this one (RFC 2883, 5).
      if (repeats || (i === 0 && before(start, header.acknowledgment))) this.arrivedTwice(start, end);
      else if (before(sendUnacked, end) && !before(start, header.acknowledgment)) this.scoreboard.sack(start, end);
    }
  }

  /** Processes a D-SACK block (RFC 2883). If every retransmission was spurious, the reduction is undone (RFC 3708). */
  private arrivedTwice(start: number, end: number): void {
    // If the probe carried a FIN, the D-SACK block may exclude the FIN's sequence number.
    if (before(start, this.probeEnd) && distance(end, this.probeEnd) <= 1) this.probeInDoubt = false;
    // Ignore duplicates outside the retransmitted range, since the network can duplicate packets too.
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
    // If the ACK echoes a timestamp from before the first retransmission, the recovery was spurious (RFC 3522).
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
   * Whether the episode is over. Without SACK, spurious retransmissions after a timeout cause duplicate ACKs for the
   * recovery point. To stop those from starting a new recovery, such an episode lasts until later data is acknowledged
   * (RFC 6582, 4).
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
      // A lost MTU probe is no sign of congestion (RFC 4821, 7.6.2), so the window is not reduced.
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
