/** SipHash-2-4 (Aumasson and Bernstein), with each 64-bit word as a low and a high half. */

const INITIAL = Int32Array.of(
  0x70736575,
  0x736f6d65,
  0x6e646f6d,
  0x646f7261,
  0x6e657261,
  0x6c796765,
  0x79746573,
  0x74656462,
);

const enum Lane {
  V0 = 0,
  V1 = 2,
  V2 = 4,
  V3 = 6,
}

const state = new Int32Array(8);

/** a += b; b = (b <<< bits) ^ a. */
function mix(a: Lane, b: Lane, bits: number): void {
  const low = state[b];
  const high = state[b + 1];
  const sum = (state[a] + low) | 0;
  state[a] = sum;
  state[a + 1] += high + (sum >>> 0 < low >>> 0 ? 1 : 0);
  state[b] = ((low << bits) | (high >>> (32 - bits))) ^ sum;
  state[b + 1] = ((high << bits) | (low >>> (32 - bits))) ^ state[a + 1];
}

function swapHalves(lane: Lane): void {
  const low = state[lane];
  state[lane] = state[lane + 1];
  state[lane + 1] = low;
}

function rounds(count: number): void {
  for (let i = 0; i < count; i++) {
    mix(Lane.V0, Lane.V1, 13);
    swapHalves(Lane.V0);
    mix(Lane.V2, Lane.V3, 16);
    mix(Lane.V0, Lane.V3, 21);
    mix(Lane.V2, Lane.V1, 17);
    swapHalves(Lane.V2);
  }
}

function absorb(low: number, high: number): void {
  state[Lane.V3] ^= low;
  state[Lane.V3 + 1] ^= high;
  rounds(2);
  state[Lane.V0] ^= low;
  state[Lane.V0 + 1] ^= high;
}

/** The low 32 bits of the hash of the first `count` words, under a key of four words. Words are little-endian. */
export function siphash(key: Int32Array, words: Int32Array, count: number): number {
  for (let i = 0; i < 8; i++) state[i] = INITIAL[i] ^ key[i & 3];
  for (let i = 0; i + 1 < count; i += 2) absorb(words[i], words[i + 1]);
  absorb(count & 1 ? words[count - 1] : 0, (count * 4) << 24);
  state[Lane.V2] ^= 0xff;
  rounds(4);
  return state[Lane.V0] ^ state[Lane.V1] ^ state[Lane.V2] ^ state[Lane.V3];
}
