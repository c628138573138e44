/** The most frames and pieces in a batch. These must match the limits in native/addon/io/batch.h. */
const enum Limit {
  Frames = 512,
  Pieces = 2048,
}

/** The word offsets of a message's envelope, which holds its destination or source. See native/addon/io/batch.h. */
export const enum Envelope {
  /** The length in bytes of each datagram but the last, or 0 for a single datagram. It is -1 after a truncated read. */
  SegmentSize,
  Address,
  Words = 8,
}

/** The flags that say how a frame is transferred. They must match `Mode` in native/addon/io/batch.h. */
export const enum Mode {
  Read = 0,
  Write = 1,
  /** The file descriptor may be in blocking mode. */
  MayBlock = 2,
  /** The write must not overtake an earlier one that finds the send buffer full. */
  Ordered = 4,
  /** The file descriptor is a UDP socket, and the frame is one or more datagrams with an `Envelope`. */
  Message = 8,
}

/** Describes a batch of reads and writes to the addon, each as pieces of pool memory, and receives their results. */
export class FrameTable {
  readonly words = new Int32Array(new SharedArrayBuffer((Limit.Frames * (4 + Envelope.Words) + Limit.Pieces * 2) * 4));
  frames = 0;
  /** For each frame that is a message, the index of its envelope in `words`. */
  readonly envelopes = new Int32Array(Limit.Frames);
  #pieces = 0;
  /** The index in `words` of the last frame's number of pieces. */
  #count = 0;
  #end: number = Limit.Frames;

  clear(): void {
    this.frames = 0;
    this.#pieces = 0;
    this.#end = Limit.Frames;
  }

  /** Returns how many more frames fit in the table, if each has this many pieces. */
  room(pieces: number): number {
    return Math.min(Limit.Frames - this.frames, ((Limit.Pieces - this.#pieces) / pieces) | 0);
  }

  fits(pieces: number): boolean {
    return this.frames < Limit.Frames && this.#pieces + pieces <= Limit.Pieces;
  }

  addFrame(fd: number, mode: number): void {
    const { words } = this;
    const at = this.#end;
    words[at] = fd;
    words[at + 1] = mode;
    words[at + 2] = 0;
    this.#count = at + 2;
    this.#end = at + 3;
    if (mode & Mode.Message) {
      this.envelopes[this.frames] = at + 3;
      this.#end += Envelope.Words;
    }
    this.frames++;
  }

  /** Adds a range of pool memory to the last frame. */
  addPiece(offset: number, length: number): void {
    const { words } = this;
    const at = this.#end;
    words[at] = offset;
    words[at + 1] = length;
    words[this.#count]++;
    this.#end = at + 2;
    this.#pieces++;
  }

  /** Returns the number of bytes that were read or written for a frame, or a negative errno. */
  result(frame: number): number {
    return this.words[frame];
  }

  failAll(errno: number): void {
    this.words.fill(errno, 0, this.frames);
  }
}
