import { Work } from '../../base/dispatch.js';
import { failure } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { addon, type NativeBatchIo } from '../../linux/addon.js';
import { errorName } from '../../linux/errno.js';
import { FrameTable } from '../../linux/FrameTable.js';
import { mbuf_memory } from '../../mbuf/mbuf.js';
import { pinPool } from '../../mbuf/pool.js';
import { BACK_END_NAMES, BACK_ENDS, type IoBackEnd, type Refusals, remedyFor } from './back-ends.js';

/** Work is counted in small frames. One wake-up may do a millisecond or two of it before the event loop gets a turn. */
const enum Cost {
  Budget = 512,
  Round = 16,
  /** 8 KiB of a large frame cost as much as a small one. */
  BytesShift = 13,
}

/** The processor is yielded once for each this many bytes of large frames, unless a single round read them all. */
const BULK_BYTES = 512 * 1024;

/** One device's share in the rounds. A round calls the four methods in this order, each on all of its engines. */
export interface PumpEngine {
  /** The pump's own links: the list of the next round, and that of the round which is running. */
  enlisted: boolean;
  next: PumpEngine | null;
  nextInRound: PumpEngine | null;
  /** After `complete`: the frames that were read, and the bytes that went into large clusters. */
  readonly receiver: { readonly count: number; readonly largeBytes: number };
  postWrites(table: FrameTable): void;
  postReads(table: FrameTable): void;
  /** Takes the results out of the table. It runs no client's code. */
  complete(table: FrameTable): void;
  /** Passes the frames that were read up to the clients. */
  deliver(): void;
}

export interface PumpOptions {
  io?: 'auto' | IoBackEnd;
  logger?: Logger;
}

const pumps = new Map<IoBackEnd, Pump>();

/**
 * Moves the frames of all of a thread's devices, in rounds. A round is one call into the addon and, with io_uring or AIO, one
 * system call: it writes what the last round produced, and then reads. Linux answers a frame inside the write that
 * brings it, so an ACK or an echo reply comes back in the same round, without a trip through the event loop.
 */
export class Pump {
  readonly #table = new FrameTable();
  readonly #native: NativeBatchIo = new (addon().BatchIo)(mbuf_memory(), this.#table.words);
  readonly #unpin = pinPool();
  readonly #work = new Work(() => this.#round());
  /** The engines of the next round, as a list in the order in which they asked. */
  #first: PumpEngine | null = null;
  #last: PumpEngine | null = null;
  /** What is left of `Cost.Budget` in this wake-up. At 0, rounds stop reading and only write. */
  #budget = 0;
  /** Bytes of large frames since the processor was last yielded, or could have been. */
  #bulk = 0;
  #users = 0;

  private constructor(readonly kind: IoBackEnd) {}

  static #acquire(kind: IoBackEnd): Pump {
    const pump = pumps.get(kind) ?? new Pump(kind);
    pumps.set(kind, pump);
    pump.#users++;
    return pump;
  }

  /**
   * The thread's pump for a device, which the caller releases, and why each faster back end was not used. Throws if
   * `io` names a back end that the device cannot use.
   */
  static choose(fd: number, name: string, { io = 'auto', logger }: PumpOptions): { pump: Pump; refusals: Refusals } {
    const refusals: Refusals = {};
    for (const kind of BACK_ENDS) {
      if (kind === 'syscall' || (io !== 'auto' && io !== kind)) continue;
      const pump = Pump.#acquire(kind);
      // io_uring is tried on each device: it can read TUN without waiting only from Linux 6.4, and a socket before that.
      const result = kind === 'uring' ? pump.#native.useUring(fd) : pump.#native.useAio();
      if (result === 0) return { pump, refusals };
      pump.release();
      const code = errorName(result);
      const cause = `${BACK_END_NAMES[kind]} cannot be used here (${code})`;
      if (io === kind) throw failure(code, cause, `${remedyFor(kind, code)} Or use io "auto".`);
      logger?.info({ device: name }, `${cause}; trying the next back end`);
      refusals[kind] = code;
    }
    return { pump: Pump.#acquire('syscall'), refusals };
  }

  /** Each device calls it once, before it closes. */
  release(): void {
    if (--this.#users > 0) return;
    pumps.delete(this.kind);
    this.#native.close();
    this.#unpin();
  }

  /** Renews the budget. An engine calls it when the event loop, having had its turn, reports the device ready. */
  woken(): void {
    this.#budget = Cost.Budget;
  }

  /** Has a round run soon, with the engine in it. */
  request(engine: PumpEngine): void {
    this.#work.raise();
    if (engine.enlisted) return;
    engine.enlisted = true;
    if (this.#last === null) this.#first = engine;
    else this.#last.next = engine;
    this.#last = engine;
  }

  /** Writes one engine's frames at once. */
  flush(engine: PumpEngine): void {
    this.#table.clear();
    engine.postWrites(this.#table);
    this.#transfer();
    engine.complete(this.#table);
  }

  #round(): void {
    const table = this.#table;
    const first = this.#first;
    this.#first = this.#last = null;
    table.clear();
    for (let engine = first; engine !== null; engine = engine.next) engine.postWrites(table);
    if (this.#budget > 0) for (let engine = first; engine !== null; engine = engine.next) engine.postReads(table);
    this.#transfer();
    // Every result is taken before any client runs, because a client's write can flush, which reuses the table.
    let frames = 0;
    let bytes = 0;
    for (let engine = first; engine !== null; engine = engine.nextInRound) {
      engine.nextInRound = engine.next;
      engine.next = null;
      engine.enlisted = false;
      engine.complete(table);
      frames += engine.receiver.count;
      bytes += engine.receiver.largeBytes;
    }
    for (let engine = first; engine !== null; engine = engine.nextInRound) engine.deliver();
    this.#budget = Math.max(0, this.#budget - Cost.Round - frames - (bytes >> Cost.BytesShift));
    if (bytes > 0) this.#moderate(bytes);
  }

  /**
   * Where a bulk sender or receiver shares our processor, chasing its frames one by one takes time from it. Letting it
   * run first makes the batches longer, and saves a fifth of our CPU time. With a processor to ourselves it is a no-op.
   */
  #moderate(bytes: number): void {
    this.#bulk += bytes;
    if (this.#bulk < BULK_BYTES) return;
    this.#bulk = 0;
    if (bytes < BULK_BYTES) addon().yieldProcessor();
  }

  #transfer(): void {
    const table = this.#table;
    const status = table.frames === 0 ? 0 : this.#native.transfer(table.frames);
    if (status < 0) table.failAll(status);
  }
}
