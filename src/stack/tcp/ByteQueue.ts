import { countPieces, mbuf_concatenate, shareRange } from '../../mbuf/chain.js';
import { copyIn, copyOut } from '../../mbuf/copy.js';
import { type mbuf_t, Size } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_offset, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { bytes as pool } from '../../mbuf/pool.js';
import { returnBlock, takeBlock } from './blocks.js';
import { Bytes } from './limits.js';

const enum Block {
  /** Shorter runs of bytes are copied together, so that tiny writes and segments cost no object each. */
  Least = 4096,
  /** What a chunk and its buffer cost beside their bytes. */
  Overhead = 256,
}

/** The memory that a group of queues holds, overhead included. */
export interface Ledger {
  bytes: number;
}

const enum Source {
  Own,
  /** A writer's bytes, who will want them back. */
  Borrowed,
  /** From `takeBlock`. */
  Recycled,
}

const NO_BYTES = Buffer.alloc(0);

class Chunk {
  next: Chunk | null = null;
  start = 0;
  readonly cost: number;

  /** With a `packet`, the data is there and `bytes` is empty. */
  constructor(
    readonly bytes: Buffer,
    public end: number,
    readonly source: Source,
    readonly packet: mbuf_t | null = null,
  ) {
    this.cost = (packet === null ? bytes.length : countPieces(packet) * Size.Large) + Block.Overhead;
  }

  get length(): number {
    return this.end - this.start;
  }
}

/** A queue of bytes, which are outside the mbuf pool unless `adopt` brought them. An empty one holds no memory. */
export class ByteQueue {
  length = 0;
  /** This queue's share of its ledger. */
  footprint = 0;
  private head: Chunk | null = null;
  private tail: Chunk | null = null;
  private borrowing = false;
  /** The last chunk in front of the borrowed ones. */
  private beforeBorrowed: Chunk | null = null;
  /** The chunk that `seek` last found, and how far into the queue it starts. */
  private cursor: Chunk | null = null;
  private cursorOffset = 0;

  /** A queue that `recycles` its blocks is not to be read with `shift`. */
  constructor(
    private readonly ledger: Ledger,
    private readonly recycles = false,
  ) {}

  /** The bytes that `shift` can give in one piece. */
  get contiguous(): number {
    return this.head?.length ?? 0;
  }

  /** Adds bytes, by reference unless they are few. If they are `borrowed`, `returnBorrowed` ends the reference. */
  append(bytes: Buffer, borrowed: boolean): void {
    if (bytes.length < Block.Least) {
      this.appendCopy(bytes, 0, bytes.length);
      return;
    }
    if (!this.borrowing) this.beforeBorrowed = borrowed ? this.tail : null;
    this.link(new Chunk(bytes, bytes.length, borrowed ? Source.Borrowed : Source.Own));
    this.borrowing ||= borrowed;
  }

  /** Adds text, and returns its length in bytes. */
  appendText(text: string, encoding: BufferEncoding): number {
    // Node's HTTP server ends each response with an empty write.
    if (text === '') return 0;
    const length = text.length > Bytes.SmallBlock ? 0 : Buffer.byteLength(text, encoding);
    const tail = length === 0 ? null : this.tailWithRoom(length, false);
    if (tail === null || length > tail.bytes.length - tail.end) {
      const bytes = Buffer.from(text, encoding);
      this.append(bytes, false);
      return bytes.length;
    }
    const written = tail.bytes.write(text, tail.end, encoding);
    tail.end += written;
    this.length += written;
    return written;
  }

  /** Adds a copy of `length` bytes of a packet, which stays the caller's. */
  appendPacket(packet: mbuf_t, offset: number, length: number): void {
    for (let done = 0; done < length; ) {
      const tail = this.tailWithRoom(length - done, this.recycles);
      const part = Math.min(length - done, tail.bytes.length - tail.end);
      copyOut(packet, offset + done, tail.bytes, tail.end, part);
      tail.end += part;
      this.length += part;
      done += part;
    }
  }

  /** Takes over a packet in large clusters, without a copy. Such a queue is not to be read with `peek` or `shift`. */
  adopt(packet: mbuf_t): void {
    this.link(new Chunk(NO_BYTES, mbuf_pkthdr_len(packet), Source.Own, packet));
  }

  /** Moves all of `other`, which has borrowed and adopted nothing, to the end of this queue. */
  absorb(other: ByteQueue): void {
    for (let chunk = other.head; chunk !== null && chunk.length < Block.Least; chunk = other.head) {
      this.appendCopy(chunk.bytes, chunk.start, chunk.end);
      other.discard(chunk.length);
    }
    if (other.head === null) return;
    if (this.tail === null) this.head = other.head;
    else this.tail.next = other.head;
    this.tail = other.tail;
    this.length += other.length;
    this.charge(other.footprint);
    other.clear();
  }

  /** Replaces what is left of borrowed bytes with a copy. A queue that borrows is not to be read with `shift`. */
  returnBorrowed(): void {
    if (!this.borrowing) return;
    const kept = this.beforeBorrowed !== null && this.beforeBorrowed.length > 0 ? this.beforeBorrowed : null;
    let chunk = kept === null ? this.head : kept.next;
    if (kept === null) this.head = null;
    else kept.next = null;
    this.tail = kept;
    this.cursor = null;
    this.beforeBorrowed = null;
    this.borrowing = false;
    while (chunk !== null) {
      const next: Chunk | null = chunk.next;
      chunk.next = null;
      this.length -= chunk.length;
      this.charge(-chunk.cost);
      if (chunk.source === Source.Borrowed) this.appendCopy(chunk.bytes, chunk.start, chunk.end, true);
      else this.link(chunk);
      chunk = next;
    }
  }

  /** Copies `length` bytes from `offset` into a new mbuf at `to`, and keeps them. */
  copyToPacket(offset: number, length: number, packet: mbuf_t, to: number): void {
    for (let done = 0; done < length; ) {
      const chunk = this.seek(offset + done);
      if (chunk === null) return;
      const skip = offset + done - this.cursorOffset;
      const part = Math.min(length - done, chunk.length - skip);
      if (chunk.packet === null) copyIn(packet, to + done, chunk.bytes, chunk.start + skip, part);
      else copyOut(chunk.packet, chunk.start + skip, pool, mbuf_offset(packet) + to + done, part);
      done += part;
    }
  }

  /** A packet that shares `length` bytes from `offset`. Null unless all are in adopted packets, and mbufs are left. */
  share(offset: number, length: number): mbuf_t | null {
    let shared: mbuf_t | null = null;
    for (let done = 0; done < length; ) {
      const chunk = this.seek(offset + done);
      const skip = offset + done - this.cursorOffset;
      const part = Math.min(length - done, (chunk?.length ?? 0) - skip);
      const piece = chunk === null || chunk.packet === null ? null : shareRange(chunk.packet, chunk.start + skip, part);
      if (piece === null) {
        if (shared !== null) mbuf_freem(shared);
        return null;
      }
      if (shared === null) shared = piece;
      else mbuf_concatenate(shared, piece);
      done += part;
    }
    return shared;
  }

  /** The first chunk, which stays in the queue. */
  peek(): Buffer {
    return this.head === null ? NO_BYTES : this.head.bytes.subarray(this.head.start, this.head.end);
  }

  /** Removes the first chunk, or `most` bytes of it, and gives them to the caller. Null if the queue is empty. */
  shift(most: number): Buffer | null {
    const chunk = this.head;
    if (chunk === null) return null;
    const length = Math.min(most, chunk.length);
    const bytes = chunk.bytes.subarray(chunk.start, chunk.start + length);
    this.discard(length);
    return bytes;
  }

  /** Removes the first `count` bytes, or all if there are fewer. */
  discard(count: number): void {
    let left = count;
    for (let chunk = this.head; chunk !== null && left > 0; chunk = this.head) {
      const part = Math.min(left, chunk.length);
      chunk.start += part;
      this.length -= part;
      left -= part;
      if (chunk !== this.cursor) this.cursorOffset -= part;
      if (chunk.length > 0) return;
      if (chunk === this.cursor) this.cursor = null;
      if (chunk.source === Source.Recycled) returnBlock(chunk.bytes);
      if (chunk.packet !== null) mbuf_freem(chunk.packet);
      this.charge(-chunk.cost);
      this.head = chunk.next;
      if (this.head === null) this.tail = null;
    }
  }

  clear(): void {
    for (let chunk = this.head; chunk !== null; chunk = chunk.next) if (chunk.packet !== null) mbuf_freem(chunk.packet);
    this.charge(-this.footprint);
    this.length = 0;
    this.head = null;
    this.tail = null;
    this.cursor = null;
    this.beforeBorrowed = null;
    this.borrowing = false;
  }

  /** The chunk that holds the byte at `offset`. It becomes the cursor, since the next search is for a later byte. */
  private seek(offset: number): Chunk | null {
    const resume = this.cursor !== null && this.cursorOffset <= offset;
    let chunk = resume ? this.cursor : this.head;
    let base = resume ? this.cursorOffset : 0;
    for (; chunk !== null && base + chunk.length <= offset; chunk = chunk.next) base += chunk.length;
    this.cursor = chunk;
    this.cursorOffset = base;
    return chunk;
  }

  private appendCopy(bytes: Buffer, start: number, end: number, bulk = false): void {
    for (let at = start; at < end; ) {
      const tail = this.tailWithRoom(end - at, bulk);
      const part = bytes.copy(tail.bytes, tail.end, at, end);
      // A writer that has detached its buffer gets a shorter stream, and not an endless loop.
      if (part === 0) return;
      tail.end += part;
      this.length += part;
      at += part;
    }
  }

  private tailWithRoom(wanted: number, bulk: boolean): Chunk {
    const tail = this.tail;
    if (tail !== null && tail.end < tail.bytes.length) return tail;
    if (bulk && wanted >= 2 * Block.Least) return this.link(new Chunk(takeBlock(Bytes.Chunk), 0, Source.Recycled));
    if (this.recycles && wanted <= Bytes.SmallBlock)
      return this.link(new Chunk(takeBlock(Bytes.SmallBlock), 0, Source.Recycled));
    const size = Math.min(Bytes.Chunk, tail === null ? wanted : Math.max(wanted, Block.Least));
    return this.link(new Chunk(Buffer.allocUnsafeSlow(size), 0, Source.Own));
  }

  private link(chunk: Chunk): Chunk {
    if (this.tail === null) this.head = chunk;
    else this.tail.next = chunk;
    this.tail = chunk;
    this.length += chunk.length;
    this.charge(chunk.cost);
    return chunk;
  }

  private charge(bytes: number): void {
    this.footprint += bytes;
    this.ledger.bytes += bytes;
  }
}
