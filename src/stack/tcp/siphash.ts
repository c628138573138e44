/** SipHash-2-4 (Aumasson and Bernstein), with each 64-bit word as a low and a high half. */

/** Flipping this bit in two words makes a signed comparison of them an unsigned one. */
const enum Word {
  Sign = -0x8000_0000,
}

/**
 * Returns the low 32 bits of the hash of the first `count` words, under a key of four words. Words are little-endian.
 *
 * The state is in local variables and the round is inlined, because each new connection needs five hashes, and function
 * calls are expensive until V8 has optimized the code.
 */
export function siphash(key: Int32Array, words: Int32Array, count: number): number {
  let low0 = key[0] ^ 0x70736575;
  let high0 = key[1] ^ 0x736f6d65;
  let low1 = key[2] ^ 0x6e646f6d;
  let high1 = key[3] ^ 0x646f7261;
  let low2 = key[0] ^ 0x6e657261;
  let high2 = key[1] ^ 0x6c796765;
  let low3 = key[2] ^ 0x79746573;
  let high3 = key[3] ^ 0x74656462;
  // Each pass absorbs two words. The last block holds the length, and one more pass is the finalization.
  for (let at = 0; at <= count + 2; at += 2) {
    const isFinal = at > count;
    const low = at < count ? words[at] : 0;
    const high = at + 1 < count ? words[at + 1] : isFinal ? 0 : (count * 4) << 24;
    low3 ^= low;
    high3 ^= high;
    if (isFinal) low2 ^= 0xff;
    for (let round = isFinal ? 4 : 2; round > 0; round--) {
      // v0 += v1; v1 = (v1 <<< 13) ^ v0; v0 <<<= 32.
      let sumLow = (low0 + low1) | 0;
      let sumHigh = (high0 + high1 + ((sumLow ^ Word.Sign) < (low1 ^ Word.Sign) ? 1 : 0)) | 0;
      let before = low1;
      low1 = ((low1 << 13) | (high1 >>> 19)) ^ sumLow;
      high1 = ((high1 << 13) | (before >>> 19)) ^ sumHigh;
      low0 = sumHigh;
      high0 = sumLow;
      // v2 += v3; v3 = (v3 <<< 16) ^ v2.
      low2 = (low2 + low3) | 0;
      high2 = (high2 + high3 + ((low2 ^ Word.Sign) < (low3 ^ Word.Sign) ? 1 : 0)) | 0;
      before = low3;
      low3 = ((low3 << 16) | (high3 >>> 16)) ^ low2;
      high3 = ((high3 << 16) | (before >>> 16)) ^ high2;
      // v0 += v3; v3 = (v3 <<< 21) ^ v0.
      low0 = (low0 + low3) | 0;
      high0 = (high0 + high3 + ((low0 ^ Word.Sign) < (low3 ^ Word.Sign) ? 1 : 0)) | 0;
      before = low3;
      low3 = ((low3 << 21) | (high3 >>> 11)) ^ low0;
      high3 = ((high3 << 21) | (before >>> 11)) ^ high0;
      // v2 += v1; v1 = (v1 <<< 17) ^ v2; v2 <<<= 32.
      sumLow = (low2 + low1) | 0;
      sumHigh = (high2 + high1 + ((sumLow ^ Word.Sign) < (low1 ^ Word.Sign) ? 1 : 0)) | 0;
      before = low1;
      low1 = ((low1 << 17) | (high1 >>> 15)) ^ sumLow;
      high1 = ((high1 << 17) | (before >>> 15)) ^ sumHigh;
      low2 = sumHigh;
      high2 = sumLow;
    }
    low0 ^= low;
    high0 ^= high;
  }
  return low0 ^ low1 ^ low2 ^ low3;
}
