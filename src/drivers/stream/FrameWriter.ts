import { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { Work } from '../../base/dispatch.js';
import { copyOut } from '../../mbuf/copy.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import { mbuf_freem, mbuf_pkthdr_len } from '../../mbuf/mbuf.js';
import { Framing } from './FrameReader.js';

const enum Limit {
  Slab = 128 * 1024,
  /** With this many bytes that the stream has not yet written, the writer is full. */
  Unwritten = 256 * 1024,
}

/** Writes frames to a stream, each behind its length, and all those of one batch as one chunk. */
export class FrameWriter {
  readonly #stream: Writable;
  readonly #written: (lostFrames: number) => void;
  readonly #work = new Work(() => this.flush());
  #slab: Buffer = Buffer.allocUnsafeSlow(Limit.Slab);
  /** The part of the slab that the stream has not been given, and the frames in it. */
  #start = 0;
  #end = 0;
  #frames = 0;
  /** Bytes that have been added, and that the stream has finished with. */
  #added = 0;
  #finished = 0;
  /**
   * Full slabs, oldest first, each with what `#finished` must reach before it is used again. That saves the page faults
   * of new memory. It is null unless the stream is the kernel's: another may pass a chunk on, and call back at once.
   */
  readonly #used: { slab: Buffer; until: number }[] | null;

  /** A frame is padded to `leastLength`. `written` is called for each chunk that the stream has finished with. */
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

  /** Copies a frame, and frees it. */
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
