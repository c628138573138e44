import { advance, before, distance } from './sequence.js';

const enum Fate {
  InFlight,
  Sacked,
  Lost,
}

const enum Runs {
  /** A connection may have this many runs, and one more for each `BytesEach` that is outstanding. */
  Base = 64,
  BytesEach = 512,
  Spare = 4096,
}

/** Consecutive bytes that were sent together and have met the same fate. */
class Run {
  next: Run | null = null;
  start = 0;
  end = 0;
  fate = Fate.InFlight;
  resent = false;
  sentAt = Number.NaN;
  /** Its place among the transmissions, since many can share one reading of the clock. */
  order = 0;

  get length(): number {
    return distance(this.start, this.end);
  }
}

/** Runs are recycled, so that steady sending allocates nothing. */
const spare: Run[] = [];

/** What became of each byte that is not yet acknowledged (RFC 6675), with loss detection by time (RACK, RFC 8985). */
export class Scoreboard {
  sackedBytes = 0;
  /** In how many pieces those were reported. It stands for the count of segments where they are short (RFC 6675, 4). */
  sackedPieces = 0;
  lostBytes = 0;
  /** Whether the path has been seen to reorder. */
  reorders = false;
  /** The round trip that the current ACK measures; negative if it measures none. */
  sample = -1;
  /** The bytes that the current ACK is the first to report. */
  deliveredBytes = 0;
  /** Counts transmissions. Each run has the count at its own as its `order`. */
  transmissions = 0;
  /** The order of the latest retransmission that has been lost in its turn. */
  lostResendOrder = 0;
  private sampled = false;
  private head: Run | null = null;
  private tail: Run | null = null;
  private count = 0;
  /** The most recently sent data that is known to have arrived, and its round trip. */
  private newestOrder = 0;
  private newestEnd = 0;
  private newestRoundTrip = 0;
  private highestDelivered = 0;
  /** As it was before this ACK, whose blocks come in any order. */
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

  /** Records that the bytes from `start`, which lie in one run, were sent again. */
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

  /** Comes before the `acknowledge` and `sack` calls for one ACK. */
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

  /** A block that would cut the scoreboard into too many pieces is believed only for the runs that it covers whole. */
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
   * Marks as lost what was sent before data that has arrived, and is overdue by `tolerance` (RFC 8985, 6.2). Returns
   * when to look again, or Infinity.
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

  /** Marks the first `length` bytes as lost, or fewer if they were sent apart. */
  loseFirst(length: number): void {
    const run = this.head;
    if (run === null) return;
    if (length < run.length) this.split(run, advance(run.start, length));
    this.setFate(run, Fate.Lost);
  }

  /** Marks all that is in flight as lost. If the first byte was SACKed, the peer has reneged (RFC 2018, 8). */
  loseAll(): void {
    const reneged = this.head?.fate === Fate.Sacked;
    for (let run = this.head; run !== null; run = run.next) {
      if (reneged || run.fate === Fate.InFlight) this.setFate(run, Fate.Lost);
    }
  }

  /** Takes back every verdict of loss. */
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
    // An answer faster than the path allows is to the first transmission.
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

  /** Cuts a run in two, and returns the second part. */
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

  /** `previous` is null only for the first run of all. */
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
