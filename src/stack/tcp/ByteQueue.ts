import { countPieces, mbuf_concatenate, shareRange } from '../../mbuf/chain.js';
import { copyIn, copyOut } from '../../mbuf/copy.js';
import { type mbuf_t, Size } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_offset, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { bytes as pool } from '../../mbuf/pool.js';
import { returnBlock, takeBlock } from './blocks.js';
import { Bytes } from './limits.js';

const enum Block {
  /** Data shorter than this is copied into a shared chunk, so that tiny writes and segments need no object each. */
  Least = 4096,
  /** The bytes of memory that a chunk and its Buffer use in addition to their data. */
  Overhead = 256,
}

/** Counts the memory that a group of queues holds, in bytes, including overhead. */
export interface Ledger {
  bytes: number;
}

const enum Source {
  Own,
  /** The buffer is the writer's, and the queue may refer to it only until `returnBorrowed`. */
  Borrowed,
  /** The buffer came from `takeBlock`, and is returned for reuse when its data is discarded. */
  Recycled,
}

const NO_BYTES = Buffer.alloc(0);

class Chunk {
  next: Chunk | null = null;
  start = 0;
  readonly cost: number;

  /** If `packet` is given, it holds the data, and `bytes` is empty. */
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

/**
 * A queue of bytes, kept as a linked list of chunks. The bytes are outside the mbuf pool, unless `adopt` added them. An
 * empty queue holds no memory.
 */
export class ByteQueue {
  length = 0;
  /** The bytes of memory that this queue has charged to its ledger. */
  footprint = 0;
  private head: Chunk | null = null;
  private tail: Chunk | null = null;
  private borrowing = false;
  /** The last chunk before the first borrowed chunk. */
  private beforeBorrowed: Chunk | null = null;
  /** The chunk that `seek` last found. `cursorOffset` is the offset in the queue at which it starts. */
  private cursor: Chunk | null = null;
  private cursorOffset = 0;

  /** A queue that `recycles` its blocks must not be read with `shift`, which would expose a block that is reused. */
  constructor(
    private readonly ledger: Ledger,
    private readonly recycles = false,
  ) {}

  /** The number of bytes that `shift` can return in one piece. */
  get contiguous(): number {
    return this.head?.length ?? 0;
  }

  /**
   * Appends bytes by reference, or copies them if they are few. If they are `borrowed`, the queue refers to them only
   * until `returnBorrowed`.
   */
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

  /** Appends a copy of `length` bytes of a packet. The caller still owns the packet. */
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

  /** Takes ownership of a packet in large clusters, without a copy. `peek` and `shift` cannot read its data. */
  adopt(packet: mbuf_t): void {
    this.link(new Chunk(NO_BYTES, mbuf_pkthdr_len(packet), Source.Own, packet));
  }

  /** Moves all of `other` to the end of this queue. `other` must hold no borrowed bytes or adopted packets. */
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

  /** Replaces the remaining borrowed bytes with a copy. A queue that borrows must not be read with `shift`. */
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

  /** Copies `length` bytes from `offset` in the queue to offset `to` in a new mbuf. They stay in the queue. */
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

  /**
   * Returns a new packet that shares `length` bytes from `offset` without a copy. Returns null if any of the bytes is
   * not in an adopted packet, or if the pool has no mbufs left.
   */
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

  /** Returns the bytes of the first chunk without removing them. */
  peek(): Buffer {
    return this.head === null ? NO_BYTES : this.head.bytes.subarray(this.head.start, this.head.end);
  }

  /** Removes and returns up to `most` bytes of the first chunk. Returns null if the queue is empty. */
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

  /**
   * Finds the chunk that holds the byte at `offset`, and saves it as the cursor, because the next search is usually for
   * a later byte.
   */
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
      // If the writer has detached its buffer, nothing can be copied. Drop the rest, to avoid an endless loop.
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
