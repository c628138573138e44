import type { Timer } from '../../base/clock.js';
import { count } from '../../base/counts.js';
import {
  mbuf_copyback,
  mbuf_copydata,
  mbuf_copym,
  mbuf_freem,
  mbuf_pkthdr_len,
  type mbuf_t,
} from '../../mbuf/public.js';
import type { FrameSink } from '../../offload/public.js';
import { moveToSmallClusters } from '../small-packets.js';
import { DelayLine, type UnderWay } from './DelayLine.js';
import { Dice } from './Dice.js';
import type { Impairment, ImpairmentCounters } from './options.js';

/** Each fault has its own random stream, so that changing one fault does not change which frames the others hit. */
const enum Stream {
  Loss,
  Duplicate,
  Corrupt,
  Bit,
  Reorder,
  Jitter,
}

/** How long a frame chosen for reordering waits for the next frame to overtake it, in milliseconds. */
const OVERTAKING_TIME = 50;

const oneByte = new Uint8Array(1);

/** The counters that all `Impairer`s of one `Wire` share. */
export type FaultCounts = Omit<ImpairmentCounters, 'queued'>;

/** Loses, duplicates, corrupts, reorders and delays wire-sized frames, in that order. */
export class Impairer implements FrameSink {
  readonly #counts: FaultCounts;
  readonly #loss: Dice;
  readonly #duplicate: Dice;
  readonly #corrupt: Dice;
  readonly #bit: Dice;
  readonly #reorder: Dice;
  readonly #line: DelayLine;
  readonly #timer: Timer;
  /** The frame that waits to be overtaken. */
  #held: mbuf_t | null = null;
  #closed = false;

  constructor(settings: Impairment, counts: FaultCounts, output: (frame: mbuf_t) => void) {
    const { reorder, stream = 0 } = settings;
    const seed = (settings.seed + stream) % 2 ** 53;
    this.#counts = counts;
    this.#loss = new Dice(seed, Stream.Loss, settings.loss);
    this.#duplicate = new Dice(seed, Stream.Duplicate, settings.duplicate);
    this.#corrupt = new Dice(seed, Stream.Corrupt, settings.corrupt);
    this.#bit = new Dice(seed, Stream.Bit);
    // The frame after a held frame cannot also be held. Choosing with probability p / (1 - p) gives a swap rate of p.
    this.#reorder = new Dice(seed, Stream.Reorder, reorder / (1 - reorder));
    this.#timer = settings.clock.createTimer(() => this.#releaseHeld());
    this.#line = new DelayLine(settings, new Dice(seed, Stream.Jitter), {
      frame: (frame) => {
        this.#counts.outputPackets++;
        output(frame);
      },
      drop: (reason) => this.drop(reason),
    });
  }

  frame(frame: mbuf_t): void {
    this.#counts.inputPackets++;
    if (this.#loss.hit()) {
      this.#discard(frame, 'loss');
      return;
    }
    if (this.#duplicate.hit()) {
      const copy = mbuf_copym(frame);
      if (copy !== null) {
        this.#counts.duplicated++;
        this.#damage(copy);
      }
    }
    this.#damage(frame);
  }

  drop(reason: string): void {
    count(this.#counts.drops, reason);
  }

  /** The number of frames in flight. */
  get queued(): number {
    return this.#line.length + (this.#held === null ? 0 : 1);
  }

  /** Returns a function that reports whether all frames that are in flight at this call have left. */
  mark(): () => boolean {
    const target = this.#line.released + this.queued;
    return () => this.queued === 0 || this.#line.released >= target;
  }

  /** Removes and returns the frames in flight, in order. */
  takeAll(): UnderWay[] {
    const frames = this.#line.takeAll();
    if (this.#held !== null) frames.push({ frame: this.#held, left: Number.MAX_VALUE });
    this.#held = null;
    this.#timer.cancel();
    return frames;
  }

  /** Takes ownership of a frame from another `Impairer`, and only delays it, by at most `left` milliseconds. */
  adopt(frame: mbuf_t, left: number): void {
    this.#line.adopt(frame, left);
  }

  /** Drops the frames in flight, and all frames that are added later. */
  close(): void {
    this.#closed = true;
    this.#releaseHeld();
    this.#line.clear('closed');
  }

  #damage(frame: mbuf_t): void {
    const length = mbuf_pkthdr_len(frame);
    if (!this.#corrupt.hit() || length === 0) {
      this.#shuffle(frame);
      return;
    }
    // The bit is flipped in a copy, because other ports may share the original's clusters.
    const copy = moveToSmallClusters(frame);
    if (copy === null) {
      this.drop('noBuffers');
      return;
    }
    const bit = Math.floor(this.#bit.fraction() * length * 8);
    mbuf_copydata(copy, bit >> 3, oneByte);
    oneByte[0] ^= 1 << (bit & 7);
    mbuf_copyback(copy, bit >> 3, oneByte);
    this.#counts.corrupted++;
    this.#shuffle(copy);
  }

  #shuffle(frame: mbuf_t): void {
    const chosen = this.#reorder.hit();
    if (this.#held !== null) {
      this.#counts.reordered++;
      this.#send(frame);
      this.#releaseHeld();
    } else if (chosen && !this.#closed) {
      this.#held = frame;
      this.#timer.arm(OVERTAKING_TIME);
    } else {
      this.#send(frame);
    }
  }

  #releaseHeld(): void {
    const held = this.#held;
    this.#held = null;
    this.#timer.cancel();
    if (held !== null) this.#send(held);
  }

  #send(frame: mbuf_t): void {
    if (this.#closed) this.#discard(frame, 'closed');
    else this.#line.add(frame);
  }

  #discard(frame: mbuf_t, reason: string): void {
    mbuf_freem(frame);
    this.drop(reason);
  }
}
