import type { mbuf_t } from '../../mbuf/public.js';

/** A FIFO queue of frames, each with a due time. It grows as needed, so its owner must limit its length. */
export class FrameRing {
  length = 0;
  #first = 0;
  #frames = new Int32Array(64);
  #times = new Float64Array(64);

  /** The due time of the oldest frame. The ring must not be empty. */
  get firstTime(): number {
    return this.#times[this.#first];
  }

  push(frame: mbuf_t, time: number): void {
    if (this.length === this.#frames.length) this.#grow();
    const slot = (this.#first + this.length++) & (this.#frames.length - 1);
    this.#frames[slot] = frame;
    this.#times[slot] = time;
  }

  /** Removes and returns the oldest frame. The ring must not be empty. */
  shift(): mbuf_t {
    const frame = this.#frames[this.#first];
    this.#first = (this.#first + 1) & (this.#frames.length - 1);
    this.length--;
    return frame as mbuf_t;
  }

  /** Doubles a full ring by copying it into both halves: read from `#first`, the frames are then still in order. */
  #grow(): void {
    const frames = new Int32Array(this.length * 2);
    const times = new Float64Array(this.length * 2);
    for (const start of [0, this.length]) {
      frames.set(this.#frames, start);
      times.set(this.#times, start);
    }
    this.#frames = frames;
    this.#times = times;
  }
}
