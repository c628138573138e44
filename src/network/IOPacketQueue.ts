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
  /** Set to 1 when the thread that created the queue has freed it. */
  Abandoned,
  Count,
}

/** The result of `IOPacketQueue.share()`. Send it to a worker with `postMessage` or `workerData`. */
export interface SharedPacketQueue {
  /** The shared memory that holds the queue's state. Do not modify it. */
  readonly state: SharedArrayBuffer;
}

/**
 * A bounded first-in, first-out queue of packets. The queue owns the packets that are in it.
 *
 * The queue's state is in shared memory, so threads that share an mbuf pool can pass packets through it without
 * copying. All of them must then use only the `lock…` methods. The queue does not wake a consumer: poll it, or send a
 * message. The creating thread's last `release` frees the remaining packets and sets the capacity to 0.
 */
export class IOPacketQueue extends OSObject {
  protected static readonly IOPacketQueueDefaultCapacity = 100;

  #state = new Int32Array(new SharedArrayBuffer(Word.Count * Int32Array.BYTES_PER_ELEMENT));
  #attached = false;

  /** Creates a queue for `capacity` packets, 100 by default. The caller releases the queue. */
  static withCapacity(capacity?: number): IOPacketQueue | null {
    const queue = new IOPacketQueue();
    return initialized(queue, queue.initWithCapacity(capacity));
  }

  /**
   * Returns this thread's handle to a queue that another thread has shared. Call `mbufPool.attach` first. Releasing the
   * handle leaves the packets in the queue, unless the creating thread has already freed the queue.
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

  /** Returns a value that a thread which shares this thread's mbuf pool can pass to `IOPacketQueue.attach`. */
  share(): SharedPacketQueue {
    return { state: this.#state.buffer };
  }

  /**
   * In the creating thread, frees the packets and sets the capacity to 0, so that other threads cannot enqueue more.
   */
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

  /** Sets the capacity in packets, without dropping any. Returns false unless it is an unsigned 32-bit integer. */
  setCapacity(capacity: number): boolean {
    if (capacity >>> 0 !== capacity) return false;
    Atomics.store(this.#state, Word.Capacity, capacity);
    return true;
  }

  /** Returns the first packet without removing it, or null if the queue is empty. The queue still owns the packet. */
  peek(): mbuf_t | null {
    return orNull(this.#state[Word.Head]);
  }

  /**
   * Appends a packet or a whole list, provided that the queue is not already full. If it is full, returns false, and
   * the caller still owns the packets. If the argument is another queue, moves all of its packets regardless of the
   * capacity.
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

  /** Like `enqueue`, but frees the packets if the queue is full. Returns the number of packets freed. */
  enqueueWithDrop(packets: mbuf_t): number {
    return this.enqueue(packets) ? 0 : mbuf_freem_list(packets);
  }

  /** Inserts a list of packets, or all the packets of another queue, at the front, regardless of the capacity. */
  prepend(packets: mbuf_t | IOPacketQueue): void {
    this.#insert(typeof packets === 'number' ? packets : packets.dequeueAll(), true);
  }

  /** Removes and returns the first packet, which the caller then owns. Returns null if the queue is empty. */
  dequeue(): mbuf_t | null {
    const state = this.#state;
    const m = state[Word.Head] as mbuf_t;
    if (m === 0) return null;
    state[Word.Head] = unlinkPacket(m);
    state[Word.Size]--;
    return m;
  }

  /**
   * Removes all the packets and returns them as one list, which the caller then owns. Returns null if there are none.
   */
  dequeueAll(): mbuf_t | null {
    const list = orNull(this.#state[Word.Head]);
    this.#state[Word.Head] = 0;
    this.#state[Word.Size] = 0;
    return list;
  }

  /** Frees all the packets, and returns how many there were. */
  flush(): number {
    return mbuf_freem_list(this.dequeueAll());
  }

  /** Like `enqueue`, but safe on a queue that several threads share. */
  lockEnqueue(packets: mbuf_t): boolean {
    return this.#locked(this.enqueue, packets);
  }

  /** Like `enqueueWithDrop`, but safe on a queue that several threads share. */
  lockEnqueueWithDrop(packets: mbuf_t): number {
    return this.lockEnqueue(packets) ? 0 : mbuf_freem_list(packets);
  }

  /** Like `prepend`, but safe on a queue that several threads share. */
  lockPrepend(packets: mbuf_t): void {
    this.#locked(this.prepend, packets);
  }

  /** Like `dequeue`, but safe on a queue that several threads share. */
  lockDequeue(): mbuf_t | null {
    return this.#locked(this.dequeue, undefined);
  }

  /** Like `dequeueAll`, but safe on a queue that several threads share. */
  lockDequeueAll(): mbuf_t | null {
    return this.#locked(this.dequeueAll, undefined);
  }

  /** Like `flush`, but safe on a queue that several threads share. */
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
