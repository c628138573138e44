/** Recycles the blocks that hold sent data until it is acknowledged, so that a sender makes no garbage. */
import { Bytes } from './limits.js';

/** Enough for all that one connection may have queued, and for the short replies of a busy server. */
const MOST_LARGE = (Bytes.InFlight + 4 * Bytes.Unsent) / Bytes.Chunk;
const MOST_SMALL = 1024;

const large: Buffer[] = [];
const small: Buffer[] = [];

/** A block for data that no user will see. */
export function takeBlock(size: Bytes.Chunk | Bytes.SmallBlock): Buffer {
  return (size === Bytes.Chunk ? large : small).pop() ?? Buffer.allocUnsafeSlow(size);
}

export function returnBlock(block: Buffer): void {
  const isLarge = block.length === Bytes.Chunk;
  const spare = isLarge ? large : small;
  if (spare.length < (isLarge ? MOST_LARGE : MOST_SMALL)) spare.push(block);
}
