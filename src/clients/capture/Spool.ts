import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Clock, Timer } from '../../base/clock.js';
import { codedError } from '../../base/errors.js';
import type { Output } from './outputs.js';

/** The size of a slab in bytes. A pipe is written at most a slab at a time, so this is also the unit of progress. */
const SLAB_SIZE = 256 * 1024;
/** How long closing waits for a pipe's reader to take another slab, in milliseconds. */
const STALL_TIMEOUT = 3000;

/**
 * The write buffer of a capture. It collects records in large Buffers (slabs) and writes them out asynchronously. A
 * slab is never reused, because the output may keep a reference to it.
 */
export class Spool {
  /** The slab in which `reserve` last made room. */
  slab = Buffer.alloc(0);
  view = new DataView(this.slab.buffer);
  /** The number of bytes that were accepted and are not yet known to be written. */
  pendingBytes = 0;
  pendingPackets = 0;
  writtenBytes = 0;
  writtenPackets = 0;

  readonly #output: Output;
  readonly #failed: (error: Error) => void;
  readonly #stallTimer: Timer;
  readonly #chunks: { bytes: Buffer; packets: number }[] = [];
  /** `#start` and `#end` bound the part of the slab that is not yet in `#chunks`. It holds `#packets` records. */
  #start = 0;
  #end = 0;
  #packets = 0;
  #writing: Promise<void> | null = null;
  #abandon: (error: Error) => void = () => {};
  #broken = false;

  /** `failed` is called at most once. Records that are pending at that time are never written. */
  constructor(output: Output, clock: Clock, failed: (error: Error) => void) {
    this.#output = output;
    this.#failed = failed;
    this.#stallTimer = clock.createTimer(() => {
      this.#abandon(codedError('ETIMEDOUT', 'Nothing is reading it'));
    });
  }

  /** Makes room for one record, and returns its offset in `slab`. The caller must fill the record synchronously. */
  reserve(length: number): number {
    if (this.#end + length > this.slab.length) {
      this.#seal();
      this.slab = Buffer.allocUnsafeSlow(Math.max(SLAB_SIZE, length));
      this.view = new DataView(this.slab.buffer);
      this.#start = 0;
      this.#end = 0;
    }
    this.#end += length;
    this.#packets++;
    this.pendingPackets++;
    this.#accept(length);
    return this.#end - length;
  }

  /** Adds a pcapng block that is not a packet record. */
  append(bytes: Buffer): void {
    this.#seal();
    this.#chunks.push({ bytes, packets: 0 });
    this.#accept(bytes.length);
  }

  /** Writes what is pending, and closes the output. Never rejects. */
  async close(): Promise<void> {
    if (this.#output.isPipe) this.#stallTimer.arm(STALL_TIMEOUT);
    await this.#writing;
    this.#stallTimer.cancel();
    await this.#output.close().catch((error) => this.#fail(error));
  }

  #accept(length: number): void {
    this.pendingBytes += length;
    this.#writing ??= this.#writeAll();
  }

  #seal(): void {
    if (this.#packets > 0) {
      this.#chunks.push({ bytes: this.slab.subarray(this.#start, this.#end), packets: this.#packets });
    }
    this.#start = this.#end;
    this.#packets = 0;
  }

  async #writeAll(): Promise<void> {
    await nextTurn();
    try {
      while (this.pendingBytes > 0 && !this.#broken) await this.#writeSome();
    } catch (error) {
      this.#fail(error as Error);
    }
    this.#writing = null;
  }

  async #writeSome(): Promise<void> {
    if (this.#chunks.length === 0 || !this.#output.isPipe) this.#seal();
    const chunks = this.#chunks.splice(0, this.#output.isPipe ? 1 : this.#chunks.length);
    await new Promise<void>((resolve, reject) => {
      this.#abandon = reject;
      this.#output.write(chunks.map((chunk) => chunk.bytes)).then(resolve, reject);
    });
    for (const { bytes, packets } of chunks) {
      this.pendingBytes -= bytes.length;
      this.writtenBytes += bytes.length;
      this.pendingPackets -= packets;
      this.writtenPackets += packets;
    }
    if (this.#stallTimer.armed) this.#stallTimer.arm(STALL_TIMEOUT);
  }

  #fail(error: Error): void {
    if (this.#broken) return;
    this.#broken = true;
    this.#chunks.length = 0;
    this.#failed(error);
  }
}
