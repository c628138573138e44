import { invalidValue } from '../base/errors.js';
import { initialized, OSObject } from '../libkern/OSObject.js';
import { Field, type mbuf_t } from '../mbuf/layout.js';
import { lockWord, unlockWord } from '../mbuf/lock.js';
import { mbuf_freem_list, mbuf_setnextpkt, orNull } from '../mbuf/mbuf.js';
import { unlinkPacket } from '../mbuf/PacketList.js';
import { headerOf, headers } from '../mbuf/pool.js';

const enum Word {
  Lock,
  Head,
  Tail,
  Size,
  Capacity,
  /** Set when the queue's maker has freed it. */
  Abandoned,
  Count,
}

/** What `share()` gives: send it to a worker with `postMessage` or `workerData`. */
export interface SharedPacketQueue {
  readonly state: SharedArrayBuffer;
}

/**
 * A bounded first-in, first-out queue of packets, which it owns while they are in it. Its state is in shared memory;
 * while several threads use it, all of them must keep to the `lock…` methods.
 */
export class IOPacketQueue extends OSObject {
  protected static readonly IOPacketQueueDefaultCapacity = 100;

  #state = new Int32Array(new SharedArrayBuffer(Word.Count * Int32Array.BYTES_PER_ELEMENT));
  #attached = false;

  /** The caller releases the queue. */
  static withCapacity(capacity?: number): IOPacketQueue | null {
    const queue = new IOPacketQueue();
    return initialized(queue, queue.initWithCapacity(capacity));
  }

  /**
   * This thread's handle on another thread's queue. Call `mbufPool.attach` first. Releasing the handle leaves the
   * packets in the queue, unless its maker has already freed it.
   */
  static attach(shared: SharedPacketQueue): IOPacketQueue {
    const state = shared?.state;
    if (!(state instanceof SharedArrayBuffer) || state.byteLength !== Word.Count * Int32Array.BYTES_PER_ELEMENT) {
      throw invalidValue('IOPacketQueue.attach() takes the result of share()');
    }
    const queue = new IOPacketQueue();
    queue.#state = new Int32Array(state);
    queue.#attached = true;
    return queue;
  }

  initWithCapacity(capacity = IOPacketQueue.IOPacketQueueDefaultCapacity): boolean {
    return super.init() && this.setCapacity(capacity);
  }

  /** Opens the queue to threads that have attached to this thread's pool. */
  share(): SharedPacketQueue {
    return { state: this.#state.buffer };
  }

  /** The maker's free frees the packets and sets the capacity to 0, so that other threads' enqueues are refused. */
  protected override free(): void {
    const state = this.#state;
    if (!this.#attached) {
      Atomics.store(state, Word.Capacity, 0);
      Atomics.store(state, Word.Abandoned, 1);
    }
    if (Atomics.load(state, Word.Abandoned) === 1) this.lockFlush();
    super.free();
  }

  getSize(): number {
    return Atomics.load(this.#state, Word.Size);
  }

  getCapacity(): number {
    return Atomics.load(this.#state, Word.Capacity) >>> 0;
  }

  /** Evicts nothing. Refuses only what is not a UInt32. */
  setCapacity(capacity: number): boolean {
    if (capacity >>> 0 !== capacity) return false;
    Atomics.store(this.#state, Word.Capacity, capacity);
    return true;
  }

  /** The first packet, which stays the queue's. */
  peek(): mbuf_t | null {
    return orNull(this.#state[Word.Head]);
  }

  /**
   * Appends a list of packets if there is any room at all; else returns false, and the list stays the caller's.
   * Given a queue, takes all of its packets whatever the capacity.
   */
  enqueue(packets: mbuf_t | IOPacketQueue): boolean {
    if (typeof packets === 'number') {
      if (this.#state[Word.Size] >= this.#state[Word.Capacity] >>> 0) return false;
      this.#insert(packets, false);
    } else {
      this.#insert(packets.dequeueAll(), false);
    }
    return true;
  }

  /** As `enqueue`, but frees a list that is refused. Returns that list's length, or 0. */
  enqueueWithDrop(packets: mbuf_t): number {
    return this.enqueue(packets) ? 0 : mbuf_freem_list(packets);
  }

  /** Puts a list of packets, or all of a queue's, in front, in their order and whatever the capacity. */
  prepend(packets: mbuf_t | IOPacketQueue): void {
    this.#insert(typeof packets === 'number' ? packets : packets.dequeueAll(), true);
  }

  /** The first packet, unlinked, which the caller now owns. */
  dequeue(): mbuf_t | null {
    const state = this.#state;
    const m = state[Word.Head] as mbuf_t;
    if (m === 0) return null;
    state[Word.Head] = unlinkPacket(m);
    state[Word.Size]--;
    return m;
  }

  /** All packets as one list, which the caller now owns. */
  dequeueAll(): mbuf_t | null {
    const list = orNull(this.#state[Word.Head]);
    this.#state[Word.Head] = 0;
    this.#state[Word.Size] = 0;
    return list;
  }

  /** Frees all packets, and returns their number. */
  flush(): number {
    return mbuf_freem_list(this.dequeueAll());
  }

  lockEnqueue(packets: mbuf_t): boolean {
    return this.#locked(this.enqueue, packets);
  }

  lockEnqueueWithDrop(packets: mbuf_t): number {
    return this.lockEnqueue(packets) ? 0 : mbuf_freem_list(packets);
  }

  lockPrepend(packets: mbuf_t): void {
    this.#locked(this.prepend, packets);
  }

  lockDequeue(): mbuf_t | null {
    return this.#locked(this.dequeue, undefined);
  }

  lockDequeueAll(): mbuf_t | null {
    return this.#locked(this.dequeueAll, undefined);
  }

  lockFlush(): number {
    return mbuf_freem_list(this.lockDequeueAll());
  }

  #locked<A, R>(method: (this: IOPacketQueue, argument: A) => R, argument: A): R {
    lockWord(this.#state, Word.Lock);
    try {
      return method.call(this, argument);
    } finally {
      unlockWord(this.#state, Word.Lock);
    }
  }

  #insert(list: mbuf_t | null, inFront: boolean): void {
    if (list === null) return;
    const state = this.#state;
    let last = list;
    let count = 1;
    for (let next = headers[headerOf(last) + Field.NextPacket]; next !== 0; count++) {
      last = next as mbuf_t;
      next = headers[headerOf(last) + Field.NextPacket];
    }
    const head = orNull(state[Word.Head]);
    if (head !== null) mbuf_setnextpkt(inFront ? last : (state[Word.Tail] as mbuf_t), inFront ? head : list);
    if (head === null || inFront) state[Word.Head] = list;
    if (head === null || !inFront) state[Word.Tail] = last;
    state[Word.Size] += count;
  }
}
