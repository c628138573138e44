/** A roll has 30 bits, so that V8 keeps it as a small integer and allocates nothing. */
const enum Range {
  Size = 1 << 30,
}

/** MurmurHash3's finaliser: each input bit changes about half of the output bits. */
function mix(value: number): number {
  const a = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  const b = Math.imul(a ^ (a >>> 13), 0xc2b2ae35);
  return b ^ (b >>> 16);
}

/** A seeded random number generator. Different seeds or streams give independent sequences, even if adjacent. */
export class Dice {
  readonly #key: number;
  readonly #threshold: number;
  readonly #counter = new Int32Array(1);

  constructor(seed: number, stream: number, probability = 0) {
    this.#key = mix(mix(mix(stream + 1) ^ seed) ^ (seed / 2 ** 32));
    this.#threshold = Math.round(Math.min(1, probability) * Range.Size);
  }

  /** Returns true with the probability that was given to the constructor. */
  hit(): boolean {
    return this.#threshold > 0 && this.#roll() < this.#threshold;
  }

  /** Returns a random number from 0 up to, but not including, 1. */
  fraction(): number {
    return this.#roll() / Range.Size;
  }

  #roll(): number {
    return mix(mix(++this.#counter[0]) ^ this.#key) >>> 2;
  }
}
