/** The error for what would be a panic in the kernel: a mistake in the calling code, never a condition to handle. */
export function misuse(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}

/** Whether `value` fits C's `unsigned int`. */
export function isUnsigned(value: number): boolean {
  return Number.isInteger(value) && value >= 0 && value <= 0xffffffff;
}

/** Throws unless `value` fits C's `unsigned int`. */
export function checkUnsigned(name: string, value: number): void {
  if (isUnsigned(value)) return;
  const message = `The ${name} must be an integer from 0 to 4294967295, not ${String(value)}`;
  throw Object.assign(new RangeError(message), { code: 'ERR_OUT_OF_RANGE' });
}
