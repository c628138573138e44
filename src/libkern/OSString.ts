import { inspect } from 'node:util';
import { bytesOf, type CString, isCString, textOf } from './c-string.js';
import { OSData } from './OSData.js';
import { initialized, OSObject } from './OSObject.js';
import type { OSSerialize } from './OSSerialize.js';
import { PRINT, type PrintOptions, printValue } from './printing.js';
import { addElement, addText } from './xml.js';

const EMPTY = new Uint8Array(0);

/**
 * A C string. Lengths and indexes count UTF-8 bytes, not characters. The caller releases the result of a `with…`
 * method.
 */
export class OSString extends OSObject {
  #bytes: Uint8Array = EMPTY;
  #immutable = false;

  /** Creates a string from a copy of the text or bytes before the first NUL. */
  static withCString(cString: CString): OSString;
  static withCString(cString: CString | null): OSString | null;
  static withCString(cString: CString | null): OSString | null {
    const string = new OSString();
    return initialized(string, string.initWithCString(cString));
  }

  /** Creates an immutable string. If `cString` is a Uint8Array, the string shares its memory with the caller. */
  static withCStringNoCopy(cString: CString): OSString;
  static withCStringNoCopy(cString: CString | null): OSString | null;
  static withCStringNoCopy(cString: CString | null): OSString | null {
    const string = new OSString();
    return initialized(string, string.initWithCStringNoCopy(cString));
  }

  /** Creates a mutable copy of `source`. */
  static withString(source: OSString): OSString;
  static withString(source: OSString | null): OSString | null;
  static withString(source: OSString | null): OSString | null {
    const string = new OSString();
    return initialized(string, string.initWithString(source));
  }

  initWithCString(cString: CString | null): boolean {
    return isCString(cString) && this.#adopt(new Uint8Array(bytesOf(cString)), false);
  }

  initWithCStringNoCopy(cString: CString | null): boolean {
    return isCString(cString) && this.#adopt(bytesOf(cString), true);
  }

  initWithString(source: OSString | null): boolean {
    return source instanceof OSString && this.initWithCString(source.#bytes);
  }

  /** Returns the length in bytes, not counting a terminating NUL. */
  getLength(): number {
    return this.#bytes.length;
  }

  /** Returns the byte at `index` as a character from `\0` to `\xff`. Returns `\0` if the index is out of range. */
  getChar(index: number): string {
    return String.fromCharCode(this.#bytes[index] ?? 0);
  }

  /**
   * Overwrites the byte at `index` with a character or a number. Returns false if the index is out of range or the
   * string is immutable.
   */
  setChar(char: string | number, index: number): boolean {
    const byte = typeof char === 'string' && char.length === 1 ? char.charCodeAt(0) : char;
    if (typeof byte !== 'number' || (byte & 0xff) !== byte) return false;
    if (this.#immutable || this.#bytes[index] === undefined) return false;
    this.#bytes[index] = byte;
    return true;
  }

  getCStringNoCopy(): string {
    return textOf(this.#bytes);
  }

  /**
   * Compares the bytes with a C string, an OSString or an OSData. An OSData is equal with or without one trailing NUL,
   * as Apple's reference says; Apple's shipped code requires the NUL.
   */
  override isEqualTo(other: OSObject | CString | null): boolean {
    if (other instanceof OSString) return Buffer.compare(this.#bytes, other.#bytes) === 0;
    if (isCString(other)) return bytesOf(this.#bytes).equals(bytesOf(other));
    if (!(other instanceof OSData)) return false;
    const data = other.getBytesNoCopy();
    const terminated = data.length > this.#bytes.length && data.at(-1) === 0;
    return Buffer.compare(this.#bytes, terminated ? data.subarray(0, -1) : data) === 0;
  }

  override serialize(serializer: OSSerialize): boolean {
    return addElement(serializer, this, 'string', () => addText(serializer, this.getCStringNoCopy()));
  }

  override free(): void {
    super.free();
    this.#bytes = EMPTY;
  }

  override toString(): string {
    return this.getCStringNoCopy();
  }

  /** @internal */
  [PRINT](_depth: number, options: PrintOptions): string {
    return printValue(this, inspect(this.getCStringNoCopy(), options));
  }

  #adopt(bytes: Uint8Array, immutable: boolean): boolean {
    this.#bytes = bytes;
    this.#immutable = immutable;
    return true;
  }
}
