import type { mbuf_t } from '../../mbuf/layout.js';
import type { TcpHeader } from '../../wire/TcpHeader.js';
import { ByteQueue, type Ledger } from './ByteQueue.js';
import { advance, before, distance } from './sequence.js';

const MOST_RANGES = 1024;

interface Range {
  readonly start: number;
  end: number;
  readonly data: ByteQueue;
  /** The value of the insertion counter when this range last received a segment. */
  touched: number;
}

export const enum Insertion {
  /** The segment extended the same range as the previous segment, so its ACK would report no new hole. */
  Continued,
  Added,
}

/** Holds out-of-order data, copied out of the mbuf pool. Where segments overlap, the first to arrive is kept. */
export class Reassembly {
  /** The bytes of memory held, including overhead. */
  footprint = 0;
  /** The ranges in sequence order. They neither overlap nor touch. */
  private readonly ranges: Range[] = [];
  private insertions = 0;

  constructor(private readonly ledger: Ledger) {}

  get isEmpty(): boolean {
    return this.ranges.length === 0;
  }

  get isFull(): boolean {
    return this.ranges.length >= MOST_RANGES;
  }

  /** The sequence number at which the first range starts. There must be at least one range. */
  get start(): number {
    return this.ranges[0].start;
  }

  /** Returns the first range that overlaps the bytes from `start` to `end`, or null. */
  firstOverlap(start: number, end: number): Readonly<Pick<Range, 'start' | 'end'>> | null {
    const { ranges } = this;
    let index = ranges.length;
    while (index > 0 && before(start, ranges[index - 1].end)) index--;
    return index < ranges.length && before(ranges[index].start, end) ? ranges[index] : null;
  }

  /** Copies the `length` bytes of `packet`, which start at `sequence`. */
  insert(packet: mbuf_t, sequence: number, length: number): Insertion {
    const { ranges, ledger } = this;
    const charged = ledger.bytes;
    const end = advance(sequence, length);
    let index = ranges.length - 1;
    while (index >= 0 && before(sequence, ranges[index].start)) index--;
    if (index < 0 || before(ranges[index].end, sequence)) {
      ranges.splice(++index, 0, { start: sequence, end: sequence, data: new ByteQueue(ledger), touched: -1 });
    }
    const range = ranges[index];
    const result = range.touched === this.insertions ? Insertion.Continued : Insertion.Added;
    while (before(range.end, end)) {
      const next = ranges.at(index + 1);
      const meets = next !== undefined && !before(end, next.start);
      const stop = meets ? next.start : end;
      range.data.appendPacket(packet, distance(sequence, range.end), distance(range.end, stop));
      range.end = meets ? next.end : end;
      if (meets) {
        range.data.absorb(next.data);
        ranges.splice(index + 1, 1);
      }
    }
    range.touched = ++this.insertions;
    this.footprint += ledger.bytes - charged;
    return result;
  }

  /** Moves the data that is contiguous with `next` to `queue`, and returns the sequence number after that data. */
  drain(next: number, queue: ByteQueue): number {
    let reached = next;
    while (!this.isEmpty && !before(reached, this.start)) {
      const { start, end, data } = this.ranges[0];
      this.ranges.shift();
      this.footprint -= data.footprint;
      data.discard(distance(start, reached));
      queue.absorb(data);
      if (before(reached, end)) reached = end;
    }
    return reached;
  }

  /** Adds SACK blocks until the header has `most` of them, starting with the most recent range (RFC 2018, 4). */
  report(header: TcpHeader, most: number): void {
    for (let below = this.insertions + 1; header.sackCount < most; ) {
      let latest: Range | null = null;
      for (let i = 0; i < this.ranges.length; i++) {
        const range = this.ranges[i];
        if (range.touched < below && (latest === null || range.touched > latest.touched)) latest = range;
      }
      if (latest === null) return;
      header.addSack(latest.start, latest.end);
      below = latest.touched;
    }
  }

  clear(): void {
    for (const range of this.ranges.splice(0)) range.data.clear();
    this.footprint = 0;
  }
}
