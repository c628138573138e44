import { copyIn } from '../../mbuf/copy.js';
import { type mbuf_t, Size } from '../../mbuf/layout.js';
import { mbuf_freem } from '../../mbuf/mbuf.js';
import { allocateUnlessLow } from '../../mbuf/pool.js';

/** QEMU's `-netdev stream`: a frame's length, big-endian, and then the frame. */
export const enum Framing {
  PrefixLength = 4,
  /** The longest IP packet, behind an Ethernet header with two VLAN tags. */
  LongestFrame = 65_535 + 22,
}

/** What `read` has stopped for. */
export const enum Stop {
  EndOfChunk,
  Frame,
  PoolLow,
  /** No later byte can be trusted to start a frame. */
  BadLength,
}

/** Finds the frames in a stream's chunks, however those are cut. It holds at most one unfinished frame. */
export class FrameReader {
  /** How much of the chunk has been read. The caller sets it to 0 for a new one. */
  position = 0;
  /** The length that the last prefix gave. */
  length = 0;
  /** The bytes that have come of this frame, with its prefix. */
  #got = 0;
  #packet: mbuf_t | null = null;
  #skipping = false;

  /** Whether part of a frame has come, and is kept for the rest. */
  get inFrame(): boolean {
    return this.#got > 0 && !this.#skipping;
  }

  /** Reads on from `position`. After `Stop.Frame`, the caller must `take` it. */
  read(chunk: Uint8Array): Stop {
    while (this.position < chunk.length) {
      if (this.#got < Framing.PrefixLength) {
        this.length = (this.#got++ === 0 ? 0 : this.length * 256) + chunk[this.position++];
        const whole = this.#got === Framing.PrefixLength;
        if (whole && (this.length === 0 || this.length > Framing.LongestFrame)) return Stop.BadLength;
        continue;
      }
      const filled = this.#got - Framing.PrefixLength;
      const part = Math.min(this.length - filled, chunk.length - this.position);
      if (!this.#skipping) {
        this.#packet ??= allocateUnlessLow(Size.Headroom, this.length);
        if (this.#packet === null) return Stop.PoolLow;
        copyIn(this.#packet, filled, chunk, this.position, part);
      }
      this.position += part;
      this.#got += part;
      if (filled + part < this.length) break;
      this.#got = 0;
      if (!this.#skipping) return Stop.Frame;
      this.#skipping = false;
    }
    return Stop.EndOfChunk;
  }

  take(): mbuf_t {
    const packet = this.#packet as mbuf_t;
    this.#packet = null;
    return packet;
  }

  /** Frees an unfinished frame, whose rest is skipped if it still comes. Returns whether there was one. */
  abandon(): boolean {
    if (!this.inFrame) return false;
    if (this.#packet !== null) mbuf_freem(this.take());
    this.#skipping = true;
    return true;
  }
}
