import { Work } from '../../base/dispatch.js';
import { failure } from '../../base/errors.js';
import type { Logger } from '../../base/logger.js';
import { addon, type NativeBatchIo } from '../../linux/addon.js';
import { errorName } from '../../linux/errno.js';
import { FrameTable } from '../../linux/FrameTable.js';
import { mbuf_memory } from '../../mbuf/mbuf.js';
import { pinPool } from '../../mbuf/pool.js';
import { BACK_END_NAMES, BACK_ENDS, type IoBackEnd, type Refusals, remedyFor } from './back-ends.js';

/**
 * Amounts of work, in units of one small frame. `Budget` is the work that one wake-up may do, about a millisecond or
 * two, before the event loop gets a turn. `Round` is the fixed cost of a round.
 */
const enum Cost {
  Budget = 512,
  Round = 16,
  /** Each 8 KiB (2^13 bytes) of a large frame costs as much as one small frame. */
  BytesShift = 13,
}

/** The pump yields the processor after this many bytes of large frames, unless a single round read that many. */
const BULK_BYTES = 512 * 1024;

/** What the pump needs from each device. A round calls the four methods in this order, each on all of its engines. */
export interface PumpEngine {
  /**
   * These three fields belong to the pump. `enlisted` and `next` place the engine in the list for the next round, and
   * `nextInRound` links the engines of the running round.
   */
  enlisted: boolean;
  next: PumpEngine | null;
  nextInRound: PumpEngine | null;
  /** Valid after `complete`: the number of frames that were read, and the number of bytes in their large clusters. */
  readonly receiver: { readonly count: number; readonly largeBytes: number };
  postWrites(table: FrameTable): void;
  postReads(table: FrameTable): void;
  /** Takes the results out of the table. It must not run any client's code. */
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
 * Reads and writes the frames of a thread's devices, in rounds. A thread has one pump for each back end in use.
 *
 * A round is one call into the addon and, with io_uring or AIO, one system call. It writes the frames that the last
 * round produced, and then reads. Linux processes a frame inside the write that delivers it, so an ACK or an echo reply
 * comes back in the same round, without a trip through the event loop.
 *
 * These alternatives measured no better: sleeping between batches, `SCHED_BATCH`, making fewer empty reads, and
 * yielding the processor more often.
 */
export class Pump {
  readonly #table = new FrameTable();
  readonly #native: NativeBatchIo = new (addon().BatchIo)(mbuf_memory(), this.#table.words);
  readonly #unpin = pinPool();
  readonly #work = new Work(() => this.#round());
  /** The head and tail of the list of engines for the next round, in the order of their requests. */
  #first: PumpEngine | null = null;
  #last: PumpEngine | null = null;
  /** The part of `Cost.Budget` that is left in this wake-up. At 0, rounds stop reading and only write. */
  #budget = 0;
  /** The bytes of large frames that have been read since the total last reached `BULK_BYTES`. */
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
   * Chooses the back end for a device. Returns this thread's pump for that back end, which the caller must release, and
   * the reason why each faster back end was refused. Throws if `io` names a back end that the device cannot use.
   */
  static choose(fd: number, name: string, { io = 'auto', logger }: PumpOptions): { pump: Pump; refusals: Refusals } {
    const refusals: Refusals = {};
    for (const kind of BACK_ENDS) {
      if (kind === 'syscall' || (io !== 'auto' && io !== kind)) continue;
      const pump = Pump.#acquire(kind);
      // io_uring is probed for each file descriptor. It can read a TUN device without blocking only from Linux 6.4, but
      // can read a socket on earlier kernels too.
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

  /** Releases a pump that `choose` returned. Each device calls this once, before it closes. */
  release(): void {
    if (--this.#users > 0) return;
    pumps.delete(this.kind);
    this.#native.close();
    this.#unpin();
  }

  /**
   * Renews the budget. An engine calls this when the event loop reports its device ready, since the loop has had a
   * turn.
   */
  woken(): void {
    this.#budget = Cost.Budget;
  }

  /** Schedules a round that includes this engine. */
  request(engine: PumpEngine): void {
    this.#work.raise();
    if (engine.enlisted) return;
    engine.enlisted = true;
    if (this.#last === null) this.#first = engine;
    else this.#last.next = engine;
    this.#last = engine;
  }

  /** Writes one engine's queued frames immediately, outside any round. */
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
    // All results are taken before any client runs, because a client's write can call `flush`, which reuses the table.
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
   * Yields the processor while large frames arrive in a trickle. If a bulk sender or receiver shares our processor,
   * handling its frames one by one takes time away from it. Letting it run first makes the batches longer, and saves a
   * fifth of our CPU time. Yielding has no effect when nothing else wants the processor.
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
