import { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { Work } from '../../base/dispatch.js';
import { copyOut } from '../../mbuf/copy.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { Framing } from './FrameReader.js';

const enum Limit {
  /** The size in bytes of a slab, a Buffer into which frames are copied and from which chunks are sliced. */
  Slab = 128 * 1024,
  /** The writer is full when this many bytes are waiting for the stream to write them. */
  Unwritten = 256 * 1024,
}

/** Writes length-prefixed frames to a stream. All the frames of one batch are written as one chunk. */
export class FrameWriter {
  readonly #stream: Writable;
  readonly #written: (lostFrames: number) => void;
  readonly #work = new Work(() => this.flush());
  #slab: Buffer = Buffer.allocUnsafeSlow(Limit.Slab);
  /** The range of the slab that has not been passed to the stream yet, and the number of frames in that range. */
  #start = 0;
  #end = 0;
  #frames = 0;
  /** The total bytes that have been added, and the total bytes whose writes have completed. */
  #added = 0;
  #finished = 0;
  /**
   * Full slabs, oldest first, each with the value that `#finished` must reach before the slab can be reused. Reuse
   * avoids the page faults of new memory. The list is null unless the stream is a plain `net.Socket`, because another
   * kind of stream may call back while it still holds the chunk.
   */
  readonly #used: { slab: Buffer; until: number }[] | null;

  /**
   * Frames are padded with zeros to `leastLength` bytes. `written` is called when the write of a chunk completes, with
   * the number of frames that were lost if the write failed.
   */
  constructor(
    stream: Writable,
    private readonly leastLength: number,
    written: (lostFrames: number) => void,
  ) {
    this.#stream = stream;
    this.#written = written;
    this.#used = Object.getPrototypeOf(stream) === Socket.prototype ? [] : null;
  }

  get full(): boolean {
    return this.#added - this.#finished >= Limit.Unwritten;
  }

  /** Copies a frame into the next chunk, and frees the frame. */
  add(frame: mbuf_t): void {
    const length = mbuf_pkthdr_len(frame);
    const size = Framing.PrefixLength + Math.max(length, this.leastLength);
    if (this.#end + size > this.#slab.length) {
      this.flush();
      this.#slab = this.#nextSlab();
      this.#start = this.#end = 0;
    }
    this.#slab.writeUInt32BE(size - Framing.PrefixLength, this.#end);
    if (length < this.leastLength) this.#slab.fill(0, this.#end + Framing.PrefixLength + length, this.#end + size);
    copyOut(frame, 0, this.#slab, this.#end + Framing.PrefixLength, length);
    mbuf_freem(frame);
    this.#end += size;
    this.#added += size;
    this.#frames++;
    this.#work.raise();
  }

  flush(): void {
    const frames = this.#frames;
    if (frames === 0) return;
    const chunk = this.#slab.subarray(this.#start, this.#end);
    const { length } = chunk;
    this.#start = this.#end;
    this.#frames = 0;
    this.#stream.write(chunk, (error) => {
      this.#finished += length;
      this.#written(error ? frames : 0);
    });
  }

  #nextSlab(): Buffer {
    const used = this.#used;
    used?.push({ slab: this.#slab, until: this.#added });
    const free = used !== null && used[0].until <= this.#finished ? used.shift() : undefined;
    return free?.slab ?? Buffer.allocUnsafeSlow(Limit.Slab);
  }
}
