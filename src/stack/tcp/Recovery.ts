import type { TcpHeader } from '../../wire/TcpHeader.js';
import type { Connection } from './Connection.js';
import { Cubic } from './Cubic.js';
import { Time } from './limits.js';
import { RoundTrip } from './RoundTrip.js';
import { Scoreboard } from './Scoreboard.js';
import { before, distance, within } from './sequence.js';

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
  private phase = Phase.Open;
  /** The episode ends when this is acknowledged. */
  private recoveryPoint = 0;
  private duplicateAcks = 0;
  private toleranceSteps = 1;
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

  /** How long silence may last before a tail loss probe (RFC 8985, 7.2), or Infinity. */
  get probeTimeout(): number {
    const { connection, roundTrip } = this;
    const allowed = connection.sack && !this.probed && this.phase !== Phase.AfterTimeout && roundTrip.smoothed >= 0;
    if (!allowed) return Number.POSITIVE_INFINITY;
    const delayedAck = connection.outstanding <= connection.mss ? Time.RtoMargin : 0;
    return Math.max(2 * roundTrip.smoothed + delayedAck, Time.LeastProbeTimeout);
  }

  /** Takes an ACK that has moved `sendUnacked` on by `acked`. `duplicate` is as RFC 5681, 2, defines it. */
  acknowledged(header: TcpHeader, acked: number, duplicate: boolean, now: number): void {
    const { connection, scoreboard, roundTrip } = this;
    scoreboard.beginAck(now, roundTrip.least);
    scoreboard.acknowledge(connection.sendUnacked);
    if (connection.sack && header.sackCount > 0) this.readSacks(header);
    if (scoreboard.sample >= 0) roundTrip.sample(scoreboard.sample, true);
    if (acked > 0) this.progressed(header, acked, now);
    if (connection.sack) this.detectLoss(now);
    else this.countDuplicates(acked, duplicate);
  }

  detectLoss(now: number): void {
    const { scoreboard, roundTrip } = this;
    const certain = this.phase !== Phase.Open || scoreboard.sackedBytes >= Reordering.Threshold * this.connection.mss;
    const tolerance = Math.min((this.toleranceSteps * roundTrip.least) / 4, roundTrip.smoothed);
    this.reorderAt = scoreboard.detectLoss(now, certain && !scoreboard.reorders ? 0 : Math.max(tolerance, 1));
    if (scoreboard.lostBytes > 0 && this.phase === Phase.Open) this.startFastRecovery();
  }

  resent(start: number, end: number, now: number): void {
    this.scoreboard.resent(start, end, now);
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
    this.probeInDoubt = resentData && this.phase === Phase.Open;
    this.probeEnd = this.connection.sendNext;
  }

  timedOut(): void {
    if (this.phase === Phase.Open) this.startEpisode();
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
      if (repeats || (i === 0 && before(start, sendUnacked))) this.arrivedTwice(start, end);
      else if (within(start, sendUnacked, sendNext) && within(end, start, sendNext)) this.scoreboard.sack(start, end);
    }
  }

  /** A duplicate SACK (RFC 2883). If every retransmission was needless, so was the reduction (RFC 3708). */
  private arrivedTwice(start: number, end: number): void {
    this.probeInDoubt = false;
    // The network makes duplicates too.
    if (this.unproven <= 0 || before(start, this.resentStart) || before(this.resentEnd, end)) return;
    this.unproven = Math.max(0, this.unproven - distance(start, end));
    if (this.unproven === 0) this.undo();
  }

  private progressed(header: TcpHeader, acked: number, now: number): void {
    const { connection, congestion, roundTrip } = this;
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
      congestion.reduce(connection.mss);
    } else if (this.phase !== Phase.FastRecovery) {
      congestion.acknowledged(acked, this.used, connection.mss, now, Math.max(0, roundTrip.smoothed));
    }
    if (!before(connection.sendUnacked, this.recoveryPoint)) this.phase = Phase.Open;
  }

  private countDuplicates(acked: number, duplicate: boolean): void {
    const { mss, outstanding } = this.connection;
    if (duplicate && this.phase !== Phase.AfterTimeout) {
      this.duplicateAcks = Math.min(this.duplicateAcks + 1, Math.ceil(outstanding / mss) + Reordering.Threshold);
      if (this.phase !== Phase.Open || this.duplicateAcks < Reordering.Threshold) return;
      this.scoreboard.loseFirst(mss);
      this.startFastRecovery();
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
    this.startEpisode();
    this.phase = Phase.FastRecovery;
    this.recoveryPoint = this.connection.sendNext;
    this.urgent = true;
    this.connection.engine.events.fastRecoveries++;
  }

  private startEpisode(): void {
    this.congestion.reduce(this.connection.mss);
    this.unproven = 0;
    this.probeInDoubt = false;
  }

  private undo(): void {
    if (this.phase !== Phase.AfterTimeout) {
      this.scoreboard.reorders = true;
      this.toleranceSteps = Math.min(this.toleranceSteps + 1, Reordering.MostSteps);
    }
    this.congestion.undo();
    this.scoreboard.forgive();
    this.phase = Phase.Open;
    this.unproven = -1;
    this.awaitsVerdict = false;
    this.connection.engine.events.spuriousRecoveries++;
  }
}
