/** Recycles the blocks that hold sent data until it is acknowledged, so that a bulk sender makes no garbage. */
import { Bytes } from './limits.js';

/** Enough for all that one connection may have queued. */
const MOST_SPARE = (Bytes.InFlight + 4 * Bytes.Unsent) / Bytes.Chunk;

const spare: Buffer[] = [];

/** A block of `Bytes.Chunk` for data that no user will see. */
export function takeBlock(): Buffer {
  return spare.pop() ?? Buffer.allocUnsafeSlow(Bytes.Chunk);
}

export function returnBlock(block: Buffer): void {
  if (spare.length < MOST_SPARE) spare.push(block);
}
