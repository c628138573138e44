/** Helpers that call user code in the middle of a batch of packets, so that an exception cannot interrupt the batch. */

/** Throws `error` as an uncaught exception on a later tick, so that it does not unwind through a driver. */
export function throwLater(error: unknown): void {
  process.nextTick(() => {
    throw error;
  });
}

/** Runs `callback`, and passes what it throws to `throwLater`. */
export function guarded(callback: () => void): void {
  try {
    callback();
  } catch (error) {
    throwLater(error);
  }
}
