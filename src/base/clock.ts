/** Time as an argument: everything that waits takes a Clock, so a test can run an hour in a microsecond. */
import { outOfRange } from './errors.js';
import { type OptionNames, warnOfUnknownOptions } from './options.js';

/** A reusable one-shot timer. Arming and cancelling it allocate nothing. */
export interface Timer {
  readonly armed: boolean;
  /** Fires once after `delay` milliseconds, in place of any earlier arming. */
  arm(delay: number): void;
  cancel(): void;
}

export interface TimerOptions {
  /** A background timer does not keep the process alive. */
  background?: boolean;
}

/** The options of a background timer that is made for each connection. They need no checking. */
export const BACKGROUND: TimerOptions = Object.freeze({ background: true });

const TIMER_OPTIONS: OptionNames<TimerOptions> = { background: true };

export interface Clock {
  /** Monotonic milliseconds, with a fraction. */
  now(): number;
  createTimer(callback: () => void, options?: TimerOptions): Timer;
}

class HeapTimer implements Timer {
  deadline = Number.POSITIVE_INFINITY;
  /** Breaks ties, so that timers with one deadline fire in the order of arming. */
  order = 0;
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

/** Runs any number of timers on one Node timeout, which is replaced only when a deadline moves ahead of it. */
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

/** Real time, with a resolution of one millisecond. */
export const systemClock: Clock = new SystemClock();

/** A clock that moves only when told to. */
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

  /** Moves time forward, firing each timer at its own deadline. */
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
