import { threadId } from 'node:worker_threads';
import { codedError } from '../base/errors.js';

const SPINS = 200;
const GIVE_UP_MS = 10_000;
const owner = threadId + 1;

/**
 * Acquires the lock in `words[index]`. The lock is held only briefly, so a waiter spins and then polls with short
 * sleeps, and unlocking needs no wake-up call. After 10 seconds it throws `ERR_LOCK_ABANDONED` instead of hanging,
 * because the holder was probably terminated inside its critical section.
 */
export function lockWord(words: Int32Array, index: number): void {
  if (Atomics.compareExchange(words, index, 0, owner) !== 0) contend(words, index);
}

export function unlockWord(words: Int32Array, index: number): void {
  Atomics.store(words, index, 0);
}

function contend(words: Int32Array, index: number): void {
  let since = 0;
  for (let tries = 1; ; tries++) {
    const holder = Atomics.load(words, index) || Atomics.compareExchange(words, index, 0, owner);
    if (holder === 0) return;
    if (tries < SPINS) continue;
    since ||= performance.now();
    if (performance.now() - since > GIVE_UP_MS) {
      const message = `Thread ${holder - 1} never released a shared packet lock; was it terminated while holding it?`;
      throw codedError('ERR_LOCK_ABANDONED', message);
    }
    Atomics.wait(words, index, holder, 0.05);
  }
}
