import { copyIn } from '../../mbuf/copy.js';
import { type mbuf_t, Size } from '../../mbuf/layout.js';
import { mbuf_freem } from '../../mbuf/mbuf.js';
import { allocateUnlessLow } from '../../mbuf/pool.js';

/** The framing of QEMU's `-netdev stream`: a 4-byte big-endian length, followed by the frame. */
export const enum Framing {
  PrefixLength = 4,
  /** The length in bytes of the longest IP packet, plus an Ethernet header with two VLAN tags. */
  LongestFrame = 65_535 + 22,
}

/** The reason why `FrameReader.read` returned. */
export const enum Stop {
  EndOfChunk,
  Frame,
  PoolLow,
  /** A length prefix was invalid. The stream cannot be read further, because the start of the next frame is unknown. */
  BadLength,
}

/**
 * Reassembles frames from a stream's chunks, wherever the chunk boundaries fall. It holds at most one partial frame.
 */
export class FrameReader {
  /** The number of bytes of the current chunk that have been read. The caller resets it to 0 for each new chunk. */
  position = 0;
  /** The frame length in bytes from the most recent prefix. */
  length = 0;
  /** The number of bytes of the current frame that have arrived, including its prefix. */
  #got = 0;
  #packet: mbuf_t | null = null;
  #skipping = false;

  /** Whether the reader holds part of a frame and is waiting for the rest. */
  get inFrame(): boolean {
    return this.#got > 0 && !this.#skipping;
  }

  /** Reads the chunk from `position` on. After `Stop.Frame`, the caller must call `take` to get the frame. */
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

  /** Frees a partial frame, and skips the rest of that frame if it arrives later. Returns whether there was one. */
  abandon(): boolean {
    if (!this.inFrame) return false;
    if (this.#packet !== null) mbuf_freem(this.take());
    this.#skipping = true;
    return true;
  }
}
