/** Calling users' code from the middle of a batch of packets, which an exception must not cut short. */

/** Makes `error` an uncaught exception, but on a later tick, so that it unwinds through no driver. */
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
