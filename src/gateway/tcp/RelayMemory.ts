import type { Clock, Timer } from '../../base/clock.js';

export const enum Size {
  Block = 1024 * 1024,
  Scratch = 64 * 1024,
  /** What a flow reads at a time when memory is short. */
  Ration = 8 * 1024,
}

/** How many blocks may be lent. A flow to a guest keeps one while it waits for more, so some are left for the other way. */
export const enum Blocks {
  ToGuest = 48,
  All = 64,
}

const MOST_UNACKNOWLEDGED = 64 << 20;
/** Milliseconds without a loan after which spare blocks are let go. */
const KEEP = 5000;

/** The buffers of a gateway's TCP flows. Most flows need none, and a busy one makes no garbage. */
export class RelayMemory {
  /** What any host socket may read into. It must be copied before the next read. */
  readonly scratch = Buffer.allocUnsafeSlow(Size.Scratch);
  readonly ration = this.scratch.subarray(0, Size.Ration);
  /** Bytes for the guests that they have not acknowledged. */
  unacknowledged = 0;
  readonly #spare: Buffer[] = [];
  readonly #timer: Timer;
  #lent = 0;
  #wasUsed = false;

  constructor(clock: Clock) {
    this.#timer = clock.createTimer(() => this.#tidy(), { background: true });
  }

  get isShort(): boolean {
    return this.unacknowledged > MOST_UNACKNOWLEDGED;
  }

  /** Null if `most` are lent. */
  borrow(most: Blocks): Buffer | null {
    if (this.#lent >= most) return null;
    this.#lent++;
    this.#wasUsed = true;
    if (!this.#timer.armed) this.#timer.arm(KEEP);
    return this.#spare.pop() ?? Buffer.allocUnsafeSlow(Size.Block);
  }

  /** Takes any buffer, and keeps a block unless a socket may still refer to it. */
  giveBack(buffer: Uint8Array, inUse = false): void {
    if (buffer.length !== Size.Block) return;
    this.#lent--;
    if (!inUse) this.#spare.push(buffer as Buffer);
  }

  close(): void {
    this.#timer.cancel();
    this.#spare.length = 0;
  }

  #tidy(): void {
    if (this.#wasUsed) this.#timer.arm(KEEP);
    else this.#spare.length = 0;
    this.#wasUsed = false;
  }
}
