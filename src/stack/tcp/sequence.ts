/** Arithmetic modulo 2^32, for sequence numbers and timestamps (RFC 9293, 3.4). They are kept as signed words. */

export function advance(sequence: number, count: number): number {
  return (sequence + count) | 0;
}

/** How far `to` lies beyond `from`; negative if it lies before. */
export function distance(from: number, to: number): number {
  return (to - from) | 0;
}

export function before(a: number, b: number): boolean {
  return ((a - b) | 0) < 0;
}

/** Whether `value` lies from `first` to `last`, both included. */
export function within(value: number, first: number, last: number): boolean {
  return (value - first) >>> 0 <= (last - first) >>> 0;
}
