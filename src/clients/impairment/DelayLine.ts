import type { Timer } from '../../base/clock.js';
import { runWork, Work } from '../../base/dispatch.js';
import { mbuf_freem, mbuf_pkthdr_len, type mbuf_t, mbufPool } from '../../mbuf/public.js';
import type { FrameSink } from '../../offload/public.js';
import { clustersFor, leaveLargeClusters, smallPacketsAvailable } from '../small-packets.js';
import type { Dice } from './Dice.js';
import { FrameRing } from './FrameRing.js';
import type { Impairment } from './options.js';

const enum Queue {
  /**
   * By default the bottleneck queues one round trip of frames, which TCP needs to fill a path; but within these bounds.
   */
  LeastMilliseconds = 50,
  MostMilliseconds = 600,
  /** It also queues at least four full frames, however low the rate: with fewer, TCP stalls. */
  LeastBytes = 6000,
  /**
   * A line may hold this many times what is left in the pool. One busy line can then take four fifths of it, and a
   * line that holds little, such as the way back for acknowledgments, is never shut out by the others.
   */
  PoolShare = 4,
  /** Frames sent before the driver gets a turn, so that catching up after a pause does not overrun its queue. */
  Burst = 64,
}

/** The clock's resolution. A frame does not wait for a sending time below this; the frames behind it do. */
const TICK = 1;

export interface UnderWay {
  readonly frame: mbuf_t;
  /** Milliseconds until it arrives. */
  readonly left: number;
}

/**
 * A bottleneck followed by a long wire. Each frame's time of arrival is worked out when it enters, so a late timer
 * costs no throughput. Frames leave in order.
 */
export class DelayLine {
  /** How many frames have left after waiting. */
  released = 0;
  readonly #settings: Impairment;
  readonly #dice: Dice;
  readonly #sink: Required<FrameSink>;
  readonly #ring = new FrameRing();
  readonly #work = new Work(() => this.#release());
  readonly #timer: Timer;
  readonly #timePerByte: number;
  readonly #longestWait: number;
  /** Small clusters that are always left for the drivers. */
  readonly #reserve = mbufPool.stats().limits.smallClusters >> 4;
  #clusters = 0;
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

  /** Owns `frame`. */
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

  /** Takes a frame from another line, whatever the limits. It arrives after `left`, or when a new frame would. */
  adopt(frame: mbuf_t, left: number): void {
    const { delay, jitter, clock } = this.#settings;
    const now = clock.now();
    const sent = Math.max(now, this.#busyUntil) + mbuf_pkthdr_len(frame) * this.#timePerByte;
    const due = Math.min(now + left, sent + delay + jitter);
    // A frame that is due within the delay is past the bottleneck.
    this.#busyUntil = Math.max(this.#busyUntil, Math.min(sent, due - delay + TICK));
    this.#hold(frame, due, now);
    if (due <= now) this.#work.raise();
  }

  /** Hands over the frames that are under way. A frame is never ahead of the one before it. */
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

  /** Drops what is under way. */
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
    // Rounding can wake a timer a hair before the time that it was armed for.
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
