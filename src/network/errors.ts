export function codedError(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}

/**
 * Reports an exception from a client's callback as uncaught, but from a stack of its own, so that it cannot unwind
 * through a driver that is in the middle of a batch.
 */
export function throwLater(error: unknown): void {
  process.nextTick(() => {
    throw error;
  });
}

/** Runs a client's callback. See `throwLater`. */
export function guarded(callback: () => void): void {
  try {
    callback();
  } catch (error) {
    throwLater(error);
  }
}
