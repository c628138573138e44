import { mbuf_adj } from '../../mbuf/chain.js';
import { copyOut } from '../../mbuf/copy.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_freem_list, mbuf_nextpkt, mbuf_pkthdr_len, mbuf_setnextpkt } from '../../mbuf/mbuf.js';
import { ByteQueue, type Ledger } from './ByteQueue.js';
import { Bytes } from './limits.js';
import type { RoundTrip } from './RoundTrip.js';
import type { WindowShares } from './WindowShares.js';

/**
 * A destination for a relay's received data. Each method returns the number of bytes that it took, and must not keep a
 * reference to them.
 */
export interface ByteSink {
  /** Whether the sink may take more. It becomes false once a write has taken nothing. */
  readonly writable: boolean;
  writeBytes(bytes: Uint8Array): number;
  /** Writes from a list of packets. */
  writePackets(first: mbuf_t): number;
}

/**
 * Holds data that has arrived in order and has not been read. The packets of the current batch are kept as they are, so
 * a reader that keeps up gets its bytes with a single copy. `settle` then copies out the unread bytes, so that no mbuf
 * outlives the batch.
 */
export class ReceiveBuffer {
  /**
   * The number of bytes that may wait here, which bounds the receive window. It doubles, up to the connection's share,
   * whenever the reader has read that many bytes and emptied the buffer.
   */
  capacity: number = Bytes.InitialReceiveBuffer;
  /** The unread data that precedes the held packets. */
  readonly queue: ByteQueue;
  private first: mbuf_t | null = null;
  private last: mbuf_t | null = null;
  private held = 0;
  private takenSinceGrowth = 0;
  private period = -1;

  constructor(
    ledger: Ledger,
    private readonly shares: WindowShares,
    private readonly roundTrip: RoundTrip,
  ) {
    this.queue = new ByteQueue(ledger);
  }

  get length(): number {
    return this.queue.length + this.held;
  }

  /** Takes ownership of a packet that contains only payload. */
  hold(packet: mbuf_t, length: number): void {
    mbuf_setnextpkt(packet, null);
    if (this.last === null) this.first = packet;
    else mbuf_setnextpkt(this.last, packet);
    this.last = packet;
    this.held += length;
  }

  /**
   * Removes the next bytes, and returns them in a Buffer that the caller owns. There must be data to read. Small pieces
   * are joined, because a reader that has fallen behind usually has a fixed cost for each chunk. If `pooled` is true,
   * the Buffer may share its memory with other Buffers.
   */
  take(pooled = false): Buffer {
    const length = Math.min(this.length, Bytes.Chunk);
    const queued = this.queue.contiguous >= length ? this.queue.shift(length) : null;
    if (queued !== null) {
      this.taken(queued.length);
      return queued;
    }
    const chunk = pooled ? Buffer.allocUnsafe(length) : Buffer.allocUnsafeSlow(length);
    this.read(chunk);
    return chunk;
  }

  /** Moves the next bytes into `target`, and returns their number. */
  read(target: Uint8Array): number {
    let done = 0;
    while (done < target.length) {
      const queued = this.queue.shift(target.length - done);
      if (queued === null) break;
      target.set(queued, done);
      done += queued.length;
    }
    for (let packet = this.first; packet !== null && done < target.length; packet = this.first) {
      const part = Math.min(mbuf_pkthdr_len(packet), target.length - done);
      copyOut(packet, 0, target, done, part);
      this.discardHeld(part);
      done += part;
    }
    this.taken(done);
    return done;
  }

  /** Moves as many bytes as `sink` takes, and returns their number. Held packets are passed without a copy. */
  passTo(sink: ByteSink): number {
    const { queue, length } = this;
    while (queue.length > 0 && sink.writable) queue.discard(sink.writeBytes(queue.peek()));
    while (this.first !== null && sink.writable) this.discardHeld(sink.writePackets(this.first));
    this.taken(length - this.length);
    return length - this.length;
  }

  /** Copies the held packets to the queue, and frees them. */
  settle(): void {
    for (let packet = this.first; packet !== null; packet = this.first) {
      this.queue.appendPacket(packet, 0, mbuf_pkthdr_len(packet));
      this.release(packet);
    }
    this.held = 0;
  }

  clear(): void {
    mbuf_freem_list(this.first);
    this.first = null;
    this.last = null;
    this.held = 0;
    this.queue.clear();
  }

  private discardHeld(count: number): void {
    this.held -= count;
    for (let left = count, packet = this.first; left > 0 && packet !== null; packet = this.first) {
      const length = mbuf_pkthdr_len(packet);
      if (left < length) mbuf_adj(packet, left);
      else this.release(packet);
      left -= length;
    }
  }

  private release(packet: mbuf_t): void {
    this.first = mbuf_nextpkt(packet);
    if (this.first === null) this.last = null;
    mbuf_freem(packet);
  }

  private taken(count: number): void {
    this.takenSinceGrowth = Math.min(this.takenSinceGrowth + count, this.capacity);
    if (this.takenSinceGrowth < this.capacity || this.length > 0) return;
    this.takenSinceGrowth = 0;
    this.period = this.shares.note(this.capacity, this.period);
    this.capacity = Math.min(this.capacity * 2, this.shares.largest(this.roundTrip.least));
  }
}
