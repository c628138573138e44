/** Conversions for C strings, which are UTF-8 bytes that end at the first NUL. */

/** A C string, given as a JavaScript string or as UTF-8 bytes. It ends at the first NUL, if it has one. */
export type CString = string | Uint8Array;

export function isCString(value: unknown): value is CString {
  return typeof value === 'string' || value instanceof Uint8Array;
}

/** Returns the bytes before the first NUL. For a Uint8Array, the result is a view of the same memory. */
export function bytesOf(cString: CString): Buffer {
  const bytes =
    typeof cString === 'string'
      ? Buffer.from(cString)
      : Buffer.from(cString.buffer, cString.byteOffset, cString.length);
  const end = bytes.indexOf(0);
  return end < 0 ? bytes : bytes.subarray(0, end);
}

const CHANGED_BY_ENCODING = /[\0\p{Surrogate}]/u;

/** Returns the text before the first NUL. Anything that is not valid Unicode becomes U+FFFD. */
export function textOf(cString: CString): string {
  return typeof cString === 'string' && !CHANGED_BY_ENCODING.test(cString) ? cString : bytesOf(cString).toString();
}
