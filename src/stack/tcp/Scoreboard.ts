import { advance, before, distance } from './sequence.js';

const enum Fate {
  InFlight,
  Sacked,
  Lost,
}

const enum Runs {
  /** A connection may have `Base` runs, plus one for every `BytesEach` bytes that are outstanding. */
  Base = 64,
  BytesEach = 512,
  Spare = 4096,
}

/** A range of consecutive bytes that were sent together, and are all in flight, all SACKed or all lost. */
class Run {
  next: Run | null = null;
  start = 0;
  end = 0;
  fate = Fate.InFlight;
  resent = false;
  sentAt = Number.NaN;
  /** The number of the transmission that last sent the run. `sentAt` cannot order runs, as many share one time. */
  order = 0;

  get length(): number {
    return distance(this.start, this.end);
  }
}

/** Unused runs, which are recycled so that steady sending allocates nothing. */
const spare: Run[] = [];

/** Tracks the state of each unacknowledged byte (RFC 6675), and detects losses by time (RACK, RFC 8985). */
export class Scoreboard {
  sackedBytes = 0;
  /**
   * The number of pieces in which `sackedBytes` were reported. It estimates the number of SACKed segments when segments
   * are short (RFC 6675, 4).
   */
  sackedPieces = 0;
  lostBytes = 0;
  /** Whether the path has been seen to reorder segments. */
  reorders = false;
  /** The round-trip time in milliseconds that the current ACK measures, or -1 if it gives no sample. */
  sample = -1;
  /** The number of bytes that the current ACK newly reports as delivered. */
  deliveredBytes = 0;
  /** The number of transmissions so far. A run takes the count as its `order` when it is sent. */
  transmissions = 0;
  /** The `order` of the latest retransmission that was itself lost. */
  lostResendOrder = 0;
  private sampled = false;
  private head: Run | null = null;
  private tail: Run | null = null;
  private count = 0;
  /** The order, end and round-trip time of the most recently sent data that is known to have arrived. */
  private newestOrder = 0;
  private newestEnd = 0;
  private newestRoundTrip = 0;
  private highestDelivered = 0;
  /** The value of `highestDelivered` before the current ACK, whose SACK blocks may be in any order. */
  private highestBefore = 0;
  private now = 0;
  private leastRoundTrip = 0;

  /** Records new data. */
  sent(start: number, end: number, now: number): void {
    const tail = this.tail;
    if (tail === null) this.highestDelivered = start;
    const extensible = tail !== null && tail.fate === Fate.InFlight && !tail.resent;
    const joins = extensible && ((tail.sentAt === now && tail.order === this.transmissions) || this.isCrowded());
    const run = joins ? tail : this.insertAfter(tail, start);
    run.end = end;
    run.sentAt = now;
    if (!joins) run.order = ++this.transmissions;
  }

  /** Records the retransmission of the bytes from `start` to `end`, which must lie in one run. */
  resent(start: number, end: number, now: number): void {
    let run = this.head;
    while (run !== null && !before(start, run.end)) run = run.next;
    if (run === null) return;
    if (before(run.start, start)) run = this.split(run, start);
    if (before(end, run.end)) this.split(run, end);
    this.setFate(run, Fate.InFlight);
    run.resent = true;
    run.sentAt = now;
    run.order = ++this.transmissions;
  }

  /** Starts processing an ACK. Call it before `acknowledge` and `sack`. */
  beginAck(now: number, leastRoundTrip: number): void {
    this.now = now;
    this.leastRoundTrip = leastRoundTrip;
    this.sample = -1;
    this.sampled = false;
    this.deliveredBytes = 0;
    this.highestBefore = this.highestDelivered;
  }

  acknowledge(ack: number): void {
    for (let run = this.head; run !== null && before(run.start, ack); run = this.head) {
      if (before(ack, run.end)) this.split(run, ack);
      if (run.fate !== Fate.Sacked) this.delivered(run);
      this.setFate(run, Fate.InFlight);
      this.removeAfter(null, run);
    }
  }

  /**
   * Records a SACK block. If the scoreboard already has too many runs, no run is split, and the block applies only to
   * the runs that it contains entirely.
   */
  sack(start: number, end: number): void {
    let previous: Run | null = null;
    for (let run = this.head; run !== null && before(run.start, end); previous = run, run = run.next) {
      if (run.fate !== Fate.Sacked && before(start, run.end)) {
        const startsInside = before(run.start, start);
        const endsInside = before(end, run.end);
        if ((startsInside || endsInside) && this.isCrowded()) continue;
        if (startsInside) {
          this.split(run, start);
          continue;
        }
        if (endsInside) this.split(run, end);
        this.delivered(run);
        this.setFate(run, Fate.Sacked);
        this.sackedPieces++;
      }
      if (run.fate === Fate.Sacked && previous?.fate === Fate.Sacked) {
        previous.end = run.end;
        this.removeAfter(previous, run);
        run = previous;
      }
    }
  }

  /**
   * Marks a run as lost if data that was sent later has arrived, and the run is overdue by `tolerance` milliseconds
   * (RFC 8985, 6.2). Returns the time at which to check again, or Infinity.
   */
  detectLoss(now: number, tolerance: number): number {
    let again = Number.POSITIVE_INFINITY;
    for (let run = this.head; run !== null; run = run.next) {
      if (run.fate !== Fate.InFlight) continue;
      if (this.isNewest(run)) {
        if (run.resent) continue;
        break;
      }
      const due = run.sentAt + this.newestRoundTrip + tolerance;
      if (due > now && tolerance > 0) {
        again = Math.min(again, due);
      } else {
        this.setFate(run, Fate.Lost);
        if (run.resent) this.lostResendOrder = Math.max(this.lostResendOrder, run.order);
      }
    }
    return again;
  }

  firstLost(): Readonly<Run> | null {
    let run = this.lostBytes > 0 ? this.head : null;
    while (run !== null && run.fate !== Fate.Lost) run = run.next;
    return run;
  }

  lastUnsacked(): Readonly<Run> | null {
    let last: Run | null = null;
    for (let run = this.head; run !== null; run = run.next) if (run.fate !== Fate.Sacked) last = run;
    return last;
  }

  /** Marks the first `length` bytes as lost, or only the first run if that is shorter. */
  loseFirst(length: number): void {
    const run = this.head;
    if (run === null) return;
    if (length < run.length) this.split(run, advance(run.start, length));
    this.setFate(run, Fate.Lost);
  }

  /**
   * Marks all data in flight as lost. If the first unacknowledged byte was SACKed, the peer has discarded SACKed data
   * (reneged), so that data is marked too (RFC 2018, 8).
   */
  loseAll(): void {
    const reneged = this.head?.fate === Fate.Sacked;
    for (let run = this.head; run !== null; run = run.next) {
      if (reneged || run.fate === Fate.InFlight) this.setFate(run, Fate.Lost);
    }
  }

  /** Marks all lost runs as in flight again, after a spurious recovery. */
  forgive(): void {
    for (let run = this.head; run !== null; run = run.next) {
      if (run.fate === Fate.Lost) this.setFate(run, Fate.InFlight);
    }
  }

  private delivered(run: Run): void {
    const roundTrip = this.now - run.sentAt;
    this.deliveredBytes += run.length;
    if (!this.sampled && !run.resent) this.sample = roundTrip;
    this.sampled = true;
    if (before(this.highestDelivered, run.end)) this.highestDelivered = run.end;
    if (!run.resent && before(run.end, this.highestBefore)) this.reorders = true;
    // An ACK that arrives sooner than the minimum round trip answers the original, and not the retransmission.
    if ((run.resent && roundTrip < this.leastRoundTrip) || !this.isNewest(run)) return;
    this.newestOrder = run.order;
    this.newestEnd = run.end;
    this.newestRoundTrip = roundTrip;
  }

  private isNewest(run: Run): boolean {
    return run.order > this.newestOrder || (run.order === this.newestOrder && before(this.newestEnd, run.end));
  }

  private isCrowded(): boolean {
    if (this.head === null || this.tail === null) return false;
    return (this.count - Runs.Base) * Runs.BytesEach >= distance(this.head.start, this.tail.end);
  }

  private setFate(run: Run, fate: Fate): void {
    if (run.fate === Fate.Sacked) this.sackedBytes -= run.length;
    else if (run.fate === Fate.Lost) this.lostBytes -= run.length;
    if (fate === Fate.Sacked) this.sackedBytes += run.length;
    else if (fate === Fate.Lost) this.lostBytes += run.length;
    if (this.sackedBytes === 0) this.sackedPieces = 0;
    run.fate = fate;
  }

  /** Splits a run at the sequence number `at`, and returns the second part. */
  private split(run: Run, at: number): Run {
    const rest = this.insertAfter(run, at);
    rest.end = run.end;
    rest.fate = run.fate;
    rest.resent = run.resent;
    rest.sentAt = run.sentAt;
    rest.order = run.order;
    run.end = at;
    return rest;
  }

  /** Inserts a new run after `previous`, which may be null only if the scoreboard is empty. */
  private insertAfter(previous: Run | null, start: number): Run {
    const run = spare.pop() ?? new Run();
    run.start = start;
    run.fate = Fate.InFlight;
    run.resent = false;
    run.next = previous === null ? null : previous.next;
    if (previous === null) this.head = run;
    else previous.next = run;
    if (run.next === null) this.tail = run;
    this.count++;
    return run;
  }

  private removeAfter(previous: Run | null, run: Run): void {
    if (previous === null) this.head = run.next;
    else previous.next = run.next;
    if (run.next === null) this.tail = previous;
    run.next = null;
    this.count--;
    if (spare.length < Runs.Spare) spare.push(run);
  }
}
