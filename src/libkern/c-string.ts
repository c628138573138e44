/** C strings: UTF-8 bytes that end at the first NUL. */

/** Text, or the bytes themselves. */
export type CString = string | Uint8Array;

export function isCString(value: unknown): value is CString {
  return typeof value === 'string' || value instanceof Uint8Array;
}

/** The bytes before the first NUL. Given bytes, this is a view of the same memory. */
export function bytesOf(cString: CString): Buffer {
  const bytes =
    typeof cString === 'string'
      ? Buffer.from(cString)
      : Buffer.from(cString.buffer, cString.byteOffset, cString.length);
  const end = bytes.indexOf(0);
  return end < 0 ? bytes : bytes.subarray(0, end);
}

const CHANGED_BY_ENCODING = /[\0\p{Surrogate}]/u;

/** The text before the first NUL, with U+FFFD for whatever is not valid Unicode. */
export function textOf(cString: CString): string {
  return typeof cString === 'string' && !CHANGED_BY_ENCODING.test(cString) ? cString : bytesOf(cString).toString();
}
