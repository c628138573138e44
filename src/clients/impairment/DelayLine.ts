import type { Timer } from '../../base/clock.js';
import { runWork, Work } from '../../base/dispatch.js';
import { mbuf_freem, mbuf_pkthdr_len, type mbuf_t, mbufPool } from '../../mbuf/public.js';
import type { FrameSink } from '../../offload/public.js';
import { clustersFor, leaveLargeClusters, smallPacketsAvailable } from '../small-packets.js';
import type { Dice } from './Dice.js';
import { FrameRing } from './FrameRing.js';
import type { Impairment } from './options.js';

const enum Queue {
  /** By default a frame may queue for one round trip, which TCP needs to fill a path, within these two bounds. */
  LeastMilliseconds = 50,
  MostMilliseconds = 600,
  /** The queue holds at least four full frames however low the rate is, because TCP stalls with fewer. */
  LeastBytes = 6000,
  /**
   * A delay line may hold this many times the clusters that are still free. One busy line can then take four fifths of
   * the pool, and a line that holds little, such as the return path for ACKs, is never starved by the others.
   */
  PoolShare = 4,
  /** The number of frames sent before the driver gets a turn, so that catching up does not overrun its queue. */
  Burst = 64,
}

/**
 * The timer resolution in milliseconds. This much of a frame's transmission time does not delay the frame itself, but
 * it does delay the frames behind it.
 */
const TICK = 1;

/** A frame in flight that is being moved from one delay line to another. */
export interface UnderWay {
  readonly frame: mbuf_t;
  /** The number of milliseconds until the frame is due. */
  readonly left: number;
}

/**
 * Applies the rate limit and then the delay. Each frame's due time is computed when the frame enters, so a late timer
 * costs no throughput. Frames leave in the order in which they entered.
 */
export class DelayLine {
  /** The number of frames that have left after being held. */
  released = 0;
  readonly #settings: Impairment;
  readonly #dice: Dice;
  readonly #sink: Required<FrameSink>;
  readonly #ring = new FrameRing();
  readonly #work = new Work(() => this.#release());
  readonly #timer: Timer;
  readonly #timePerByte: number;
  readonly #longestWait: number;
  /** The number of small clusters that are always left for the drivers: a sixteenth of the pool. */
  readonly #reserve = mbufPool.stats().limits.smallClusters >> 4;
  #clusters = 0;
  /** The time at which the rate limit will have finished transmitting all accepted frames. */
  #busyUntil = Number.NEGATIVE_INFINITY;

  constructor(settings: Impairment, dice: Dice, sink: Required<FrameSink>) {
    const { delay, rate, limit, clock } = settings;
    const roundTrip = Math.min(Math.max(2 * delay, Queue.LeastMilliseconds), Queue.MostMilliseconds);
    this.#settings = settings;
    this.#dice = dice;
    this.#sink = sink;
    this.#timer = clock.createTimer(() => runWork(this.#work.action));
    this.#timePerByte = rate === undefined ? 0 : 8000 / rate;
    this.#longestWait =
      limit === undefined ? Math.max(roundTrip, Queue.LeastBytes * this.#timePerByte) : Number.POSITIVE_INFINITY;
  }

  get length(): number {
    return this.#ring.length;
  }

  /** Takes ownership of `frame`, and sends, holds or drops it. */
  add(frame: mbuf_t): void {
    const { delay, jitter, limit, clock } = this.#settings;
    if (delay === 0 && jitter === 0 && this.#timePerByte === 0 && this.#ring.length === 0) {
      this.#sink.frame(frame);
      return;
    }
    const travel = Math.max(0, delay + jitter * (2 * this.#dice.fraction() - 1));
    const now = clock.now();
    const start = Math.max(now, this.#busyUntil);
    if (start - now > this.#longestWait || (limit !== undefined && this.#ring.length >= limit)) {
      this.#discard(frame, 'queueFull');
    } else if (this.#clusters >= Queue.PoolShare * (smallPacketsAvailable() - this.#reserve)) {
      this.#discard(frame, 'noBuffers');
    } else {
      this.#busyUntil = start + mbuf_pkthdr_len(frame) * this.#timePerByte;
      const due = Math.max(start, this.#busyUntil - TICK) + travel;
      if (due <= now && this.#ring.length === 0) this.#sink.frame(frame);
      else this.#hold(frame, due, now);
    }
  }

  /**
   * Takes ownership of a frame from another delay line, ignoring the queue limits. The frame is due after `left`
   * milliseconds, or at the latest time that a new frame could be due here if that is sooner.
   */
  adopt(frame: mbuf_t, left: number): void {
    const { delay, jitter, clock } = this.#settings;
    const now = clock.now();
    const sent = Math.max(now, this.#busyUntil) + mbuf_pkthdr_len(frame) * this.#timePerByte;
    const due = Math.min(now + left, sent + delay + jitter);
    // A frame that is due within the delay has already passed the rate limit, so it takes no transmission time.
    this.#busyUntil = Math.max(this.#busyUntil, Math.min(sent, due - delay + TICK));
    this.#hold(frame, due, now);
    if (due <= now) this.#work.raise();
  }

  /** Removes and returns the frames in flight, in order. Their `left` times never decrease. */
  takeAll(): UnderWay[] {
    const now = this.#settings.clock.now();
    const frames: UnderWay[] = [];
    for (let left = 0; this.#ring.length > 0; frames.push({ frame: this.#take(), left })) {
      left = Math.max(left, this.#ring.firstTime - now);
    }
    this.#busyUntil = Number.NEGATIVE_INFINITY;
    this.#timer.cancel();
    return frames;
  }

  /** Drops all frames in flight, and counts them under `reason`. */
  clear(reason: string): void {
    this.#timer.cancel();
    while (this.#ring.length > 0) this.#discard(this.#take(), reason);
  }

  #hold(original: mbuf_t, due: number, now: number): void {
    const frame = leaveLargeClusters(original);
    if (frame === null) {
      this.#sink.drop('noBuffers');
      return;
    }
    this.#clusters += clustersFor(frame);
    this.#ring.push(frame, due);
    if (this.#ring.length === 1) this.#timer.arm(due - now);
    else if (this.#ring.firstTime <= now) this.#work.raise();
  }

  #take(): mbuf_t {
    const frame = this.#ring.shift();
    this.#clusters -= clustersFor(frame);
    return frame;
  }

  #release(): void {
    const ring = this.#ring;
    const now = this.#settings.clock.now();
    // Rounding can fire a timer slightly before the time that it was set for.
    const horizon = now + 1e-6;
    for (let sent = 0; sent < Queue.Burst && ring.length > 0 && ring.firstTime <= horizon; sent++) {
      this.released++;
      this.#sink.frame(this.#take());
    }
    if (ring.length === 0) this.#timer.cancel();
    else if (ring.firstTime <= horizon) this.#work.raise();
    else this.#timer.arm(ring.firstTime - now);
  }

  #discard(frame: mbuf_t, reason: string): void {
    mbuf_freem(frame);
    this.#sink.drop(reason);
  }
}
