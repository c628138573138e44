import { inspect } from 'node:util';
import { bytesOf, type CString, isCString, textOf } from './c-string.js';
import { OSData } from './OSData.js';
import { initialized, OSObject } from './OSObject.js';
import type { OSSerialize } from './OSSerialize.js';
import { PRINT, type PrintOptions, printValue } from './printing.js';
import { addElement, addText } from './xml.js';

const EMPTY = new Uint8Array(0);

/** A C string. Lengths and indexes count the bytes of its UTF-8 form. The caller releases what a factory returns. */
export class OSString extends OSObject {
  #bytes: Uint8Array = EMPTY;
  #immutable = false;

  /** Copies the text or bytes before the first NUL. */
  static withCString(cString: CString): OSString;
  static withCString(cString: CString | null): OSString | null;
  static withCString(cString: CString | null): OSString | null {
    const string = new OSString();
    return initialized(string, string.initWithCString(cString));
  }

  /** An immutable string. Given bytes, it shares them with the caller. */
  static withCStringNoCopy(cString: CString): OSString;
  static withCStringNoCopy(cString: CString | null): OSString | null;
  static withCStringNoCopy(cString: CString | null): OSString | null {
    const string = new OSString();
    return initialized(string, string.initWithCStringNoCopy(cString));
  }

  /** A separate, mutable copy. */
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

  /** In bytes, without the final NUL. */
  getLength(): number {
    return this.#bytes.length;
  }

  /** The byte at `index` as a character from `\0` to `\xff`, and `\0` past the end. */
  getChar(index: number): string {
    return String.fromCharCode(this.#bytes[index] ?? 0);
  }

  /** Stores one byte, given as a character or a number. False past the end, and for an immutable string. */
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

  /** Compares with a C string, an OSString, or an OSData that holds the same bytes and perhaps a final NUL. */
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
