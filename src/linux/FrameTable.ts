/** The limits of native/addon/io/batch.h. */
const enum Limit {
  Frames = 512,
  Pieces = 2048,
}

/** The words that say where a message goes, or came from: `Envelope` in native/addon/io/batch.h. */
export const enum Envelope {
  /** The length of each datagram but the last; 0 if there is only one, and after a read -1 if it did not fit. */
  SegmentSize,
  Address,
  Words = 8,
}

/** How a frame is moved: the bits of `Mode` in native/addon/io/batch.h. */
export const enum Mode {
  Read = 0,
  Write = 1,
  /** The descriptor may lack O_NONBLOCK. */
  MayBlock = 2,
  /** The write must not overtake an earlier one that finds the send buffer full. */
  Ordered = 4,
  /** The descriptor is a UDP socket, and the frame one or more datagrams with an `Envelope`. */
  Message = 8,
}

/** Describes a batch of reads and writes to the addon, each as pieces of pool memory, and receives their results. */
export class FrameTable {
  readonly words = new Int32Array(new SharedArrayBuffer((Limit.Frames * (4 + Envelope.Words) + Limit.Pieces * 2) * 4));
  frames = 0;
  /** By frame, where a message's envelope is in `words`. */
  readonly envelopes = new Int32Array(Limit.Frames);
  #pieces = 0;
  /** Where the last frame's number of pieces is. */
  #count = 0;
  #end: number = Limit.Frames;

  clear(): void {
    this.frames = 0;
    this.#pieces = 0;
    this.#end = Limit.Frames;
  }

  /** How many more frames of this many pieces fit. */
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

  /** Adds a piece to the last frame. */
  addPiece(offset: number, length: number): void {
    const { words } = this;
    const at = this.#end;
    words[at] = offset;
    words[at + 1] = length;
    words[this.#count]++;
    this.#end = at + 2;
    this.#pieces++;
  }

  /** The bytes moved for a frame, or a negative errno. */
  result(frame: number): number {
    return this.words[frame];
  }

  failAll(errno: number): void {
    this.words.fill(errno, 0, this.frames);
  }
}
