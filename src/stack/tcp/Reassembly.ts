import type { mbuf_t } from '../../mbuf/layout.js';
import type { TcpHeader } from '../../wire/TcpHeader.js';
import { ByteQueue, type Ledger } from './ByteQueue.js';
import { advance, before, distance } from './sequence.js';

const MOST_RANGES = 1024;

interface Range {
  readonly start: number;
  end: number;
  readonly data: ByteQueue;
  /** When it last grew, as a count of insertions. */
  touched: number;
}

export const enum Insertion {
  /** It lengthened the range that the segment before it was in, so it tells the sender of no new hole. */
  Continued,
  Added,
}

/** Data that came out of order, copied out of the pool. Where segments overlap, the first to arrive stands. */
export class Reassembly {
  /** The memory held, overhead included. */
  footprint = 0;
  /** In order, and neither overlapping nor touching. */
  private readonly ranges: Range[] = [];
  private insertions = 0;

  constructor(private readonly ledger: Ledger) {}

  get isEmpty(): boolean {
    return this.ranges.length === 0;
  }

  get isFull(): boolean {
    return this.ranges.length >= MOST_RANGES;
  }

  /** Where the first range starts. There must be one. */
  get start(): number {
    return this.ranges[0].start;
  }

  /** The first range that has some of the bytes from `start` to `end`. */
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

  /** Moves what now follows on from `next` to `queue`, and returns the sequence number after it. */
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

  /** Adds SACK blocks until the header has `most`, the latest first (RFC 2018, 4). */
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
