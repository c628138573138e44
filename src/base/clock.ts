/** Clocks and timers. Everything that waits takes a `Clock`, so that a test can skip ahead in time. */
import { outOfRange } from './errors.js';
import { type OptionNames, warnOfUnknownOptions } from './options.js';

/** A reusable one-shot timer. Arming and cancelling it allocate nothing. */
export interface Timer {
  /** Whether the timer is waiting to fire. */
  readonly armed: boolean;
  /** Makes the timer fire once after `delay` milliseconds. If it is already armed, this replaces its deadline. */
  arm(delay: number): void;
  /** Stops the timer from firing. The call does nothing if the timer is not armed. */
  cancel(): void;
}

/** The options of `Clock.createTimer`. */
export interface TimerOptions {
  /**
   * Whether the process may exit while the timer is armed, as with `unref()` on Node's timers.
   * @defaultValue false
   */
  background?: boolean;
}

/** Shared options for the background timers that each connection creates. `createTimer` skips checking them. */
export const BACKGROUND: TimerOptions = Object.freeze({ background: true });

const TIMER_OPTIONS: OptionNames<TimerOptions> = { background: true };

/** A source of time and timers. Use `systemClock` for real time, or a `ManualClock` in tests. */
export interface Clock {
  /** Returns the monotonic time in milliseconds, which may have a fractional part. */
  now(): number;
  /** Creates an unarmed timer that calls `callback` each time that it fires. */
  createTimer(callback: () => void, options?: TimerOptions): Timer;
}

class HeapTimer implements Timer {
  deadline = Number.POSITIVE_INFINITY;
  /** A sequence number that makes timers with the same deadline fire in the order in which they were armed. */
  order = 0;
  /** The timer's position in the heap, or -1 if it is not armed. */
  index = -1;
  readonly #heap: TimerHeap;

  constructor(
    heap: TimerHeap,
    readonly callback: () => void,
    readonly background: boolean,
  ) {
    this.#heap = heap;
  }

  get armed(): boolean {
    return this.index >= 0;
  }

  arm(delay: number): void {
    this.#heap.schedule(this, delay);
  }

  cancel(): void {
    if (this.index >= 0) this.#heap.remove(this);
  }
}

function isEarlier(a: HeapTimer, b: HeapTimer): boolean {
  return a.deadline < b.deadline || (a.deadline === b.deadline && a.order < b.order);
}

/** The armed timers of one clock, as a binary heap. */
class TimerHeap {
  readonly timers: HeapTimer[] = [];
  /** The number of armed timers that keep the process alive. */
  foreground = 0;
  #armings = 0;
  readonly #clock: Clock;
  readonly #changed: () => void;

  constructor(clock: Clock, changed: () => void) {
    this.#clock = clock;
    this.#changed = changed;
  }

  get nextDeadline(): number {
    return this.timers.length > 0 ? this.timers[0].deadline : Number.POSITIVE_INFINITY;
  }

  createTimer(callback: () => void, options: TimerOptions | undefined): Timer {
    if (options !== BACKGROUND) warnOfUnknownOptions('A timer', options, TIMER_OPTIONS);
    return new HeapTimer(this, callback, options?.background ?? false);
  }

  schedule(timer: HeapTimer, delay: number): void {
    timer.deadline = this.#clock.now() + Math.max(delay || 0, 0);
    timer.order = this.#armings++;
    if (timer.index < 0) {
      timer.index = this.timers.push(timer) - 1;
      if (!timer.background) this.foreground++;
    }
    this.#settle(timer, timer.index);
    this.#changed();
  }

  remove(timer: HeapTimer): void {
    const last = this.timers.pop();
    if (last !== undefined && last !== timer) this.#settle(last, timer.index);
    timer.index = -1;
    if (!timer.background) this.foreground--;
    this.#changed();
  }

  fireNext(): void {
    const timer = this.timers[0];
    this.remove(timer);
    timer.callback();
  }

  #settle(timer: HeapTimer, from: number): void {
    const timers = this.timers;
    let index = from;
    for (;;) {
      let other = (index - 1) >> 1;
      if (index === 0 || !isEarlier(timer, timers[other])) {
        other = index * 2 + 1;
        if (other + 1 < timers.length && isEarlier(timers[other + 1], timers[other])) other++;
        if (other >= timers.length || !isEarlier(timers[other], timer)) break;
      }
      timers[index] = timers[other];
      timers[index].index = index;
      index = other;
    }
    timers[index] = timer;
    timer.index = index;
  }
}

const LONGEST_TIMEOUT = 0x7fffffff;

/** Runs any number of timers on one Node timeout, which is replaced only when an earlier deadline appears. */
class SystemClock implements Clock {
  readonly #heap: TimerHeap = new TimerHeap(this, () => this.#update());
  #timeout: NodeJS.Timeout | null = null;
  #wakeAt = Number.POSITIVE_INFINITY;
  #firing = false;

  now(): number {
    return performance.now();
  }

  createTimer(callback: () => void, options?: TimerOptions): Timer {
    return this.#heap.createTimer(callback, options);
  }

  #update(): void {
    if (this.#firing) return;
    const deadline = this.#heap.nextDeadline;
    if (deadline < this.#wakeAt) {
      if (this.#timeout !== null) clearTimeout(this.#timeout);
      this.#wakeAt = deadline;
      this.#timeout = setTimeout(this.#fire, Math.min(LONGEST_TIMEOUT, Math.max(1, Math.ceil(deadline - this.now()))));
    }
    if (this.#heap.foreground > 0) this.#timeout?.ref();
    else this.#timeout?.unref();
  }

  readonly #fire = (): void => {
    const now = this.now();
    this.#timeout = null;
    this.#wakeAt = Number.POSITIVE_INFINITY;
    this.#firing = true;
    try {
      while (this.#heap.nextDeadline <= now) this.#heap.fireNext();
    } finally {
      this.#firing = false;
      this.#update();
    }
  };
}

/** The clock that follows real time. Its timers have a resolution of one millisecond. */
export const systemClock: Clock = new SystemClock();

/** A clock for tests. It starts at 0, and its time passes only when `advance` is called. */
export class ManualClock implements Clock {
  readonly #heap: TimerHeap = new TimerHeap(this, () => {});
  #time = 0;

  /** The number of armed timers. */
  get pendingTimers(): number {
    return this.#heap.timers.length;
  }

  now(): number {
    return this.#time;
  }

  createTimer(callback: () => void, options?: TimerOptions): Timer {
    return this.#heap.createTimer(callback, options);
  }

  /**
   * Moves time forward, and fires each timer that falls due, in order. While a timer's callback runs, `now()` returns
   * that timer's deadline. Throws `ERR_OUT_OF_RANGE` if `milliseconds` is negative or not finite.
   */
  advance(milliseconds: number): void {
    if (!(milliseconds >= 0 && Number.isFinite(milliseconds))) {
      throw outOfRange(`A clock advances by a finite time of 0 or more, not ${milliseconds}`);
    }
    const end = this.#time + milliseconds;
    while (this.#heap.nextDeadline <= end) {
      this.#time = this.#heap.nextDeadline;
      this.#heap.fireNext();
    }
    this.#time = end;
  }
}
