/** The limits of native/batch.h. */
export const enum BatchLimit {
  Frames = 64,
  Pieces = 1024,
}

/** Describes a batch of frames to the addon, each as pieces of pool memory, and receives a result for each. */
export class FrameTable {
  readonly words = new Int32Array(new SharedArrayBuffer((BatchLimit.Frames * 2 + BatchLimit.Pieces * 2) * 4));
  frames = 0;
  pieces = 0;
  #record = 0;
  #end: number = BatchLimit.Frames;

  clear(): void {
    this.frames = 0;
    this.pieces = 0;
    this.#end = BatchLimit.Frames;
  }

  addFrame(): void {
    this.frames++;
    this.#record = this.#end++;
    this.words[this.#record] = 0;
  }

  /** Adds a piece to the last frame. */
  addPiece(offset: number, length: number): void {
    this.pieces++;
    this.words[this.#record]++;
    this.words[this.#end++] = offset;
    this.words[this.#end++] = length;
  }

  /** The bytes moved for a frame, or a negative errno. */
  result(frame: number): number {
    return this.words[frame];
  }
}
