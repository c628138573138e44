/** Recycles the buffers that hold sent data until it is acknowledged, so that a sender creates no garbage. */
import { Bytes } from './limits.js';

/**
 * The numbers of spare blocks that each thread keeps, 7 MiB in all. The large blocks can hold everything that one
 * connection may queue, and the small ones the short replies of a busy server.
 */
const MOST_LARGE = (Bytes.InFlight + 4 * Bytes.Unsent) / Bytes.Chunk;
const MOST_SMALL = 1024;

const large: Buffer[] = [];
const small: Buffer[] = [];

/** Returns an uninitialized block. It will be reused, so it must never be exposed to a user. */
export function takeBlock(size: Bytes.Chunk | Bytes.SmallBlock): Buffer {
  return (size === Bytes.Chunk ? large : small).pop() ?? Buffer.allocUnsafeSlow(size);
}

export function returnBlock(block: Buffer): void {
  const isLarge = block.length === Bytes.Chunk;
  const spare = isLarge ? large : small;
  if (spare.length < (isLarge ? MOST_LARGE : MOST_SMALL)) spare.push(block);
}
