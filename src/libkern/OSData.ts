import { checkUnsigned, isUnsigned } from '../base/checks.js';
import { initialized, OSObject } from './OSObject.js';
import type { OSSerialize } from './OSSerialize.js';
import { OSString } from './OSString.js';
import { PRINT, printValue } from './printing.js';
import { addElement } from './xml.js';

const PRINTED_BYTES = 32;

/** A growable array of bytes. The caller releases the result of a `with…` method. */
export class OSData extends OSObject {
  #storage: Uint8Array = new Uint8Array(0);
  #length = 0;
  #shared = false;

  static withCapacity(capacity: number): OSData {
    checkUnsigned('capacity', capacity);
    const data = new OSData();
    data.ensureCapacity(capacity);
    return data;
  }

  /** Creates an OSData that holds a copy of `bytes`. */
  static withBytes(bytes: Uint8Array): OSData;
  static withBytes(bytes: Uint8Array | null): OSData | null;
  static withBytes(bytes: Uint8Array | null): OSData | null {
    const data = new OSData();
    return initialized(data, data.appendBytes(bytes));
  }

  /** Creates an OSData that shares the memory of `bytes` with the caller. Such an object cannot grow. */
  static withBytesNoCopy(bytes: Uint8Array): OSData;
  static withBytesNoCopy(bytes: Uint8Array | null): OSData | null;
  static withBytesNoCopy(bytes: Uint8Array | null): OSData | null {
    if (!(bytes instanceof Uint8Array)) return null;
    const data = new OSData();
    data.#storage = bytes;
    data.#length = bytes.length;
    data.#shared = true;
    return data;
  }

  /** Creates a copy of `source`, or of a range of it. Returns null if the range does not lie within `source`. */
  static withData(source: OSData | null, start = 0, length?: number): OSData | null {
    if (!(source instanceof OSData)) return null;
    return OSData.withBytes(source.getBytesNoCopy(start, length ?? source.#length - start));
  }

  getLength(): number {
    return this.#length;
  }

  getCapacity(): number {
    return this.#storage.length;
  }

  /** Raises the capacity to `newCapacity` bytes if possible, and returns the resulting capacity. */
  ensureCapacity(newCapacity: number): number {
    if (!this.#shared && isUnsigned(newCapacity) && newCapacity > this.#storage.length) {
      const storage = new Uint8Array(newCapacity);
      storage.set(this.#storage);
      this.#storage = storage;
    }
    return this.#storage.length;
  }

  /**
   * Returns a view of the bytes that is valid until the next append. Returns null if a given range is out of bounds.
   */
  getBytesNoCopy(): Uint8Array;
  getBytesNoCopy(start: number, length: number): Uint8Array | null;
  getBytesNoCopy(start = 0, length = this.#length): Uint8Array | null {
    if (!isUnsigned(start) || !isUnsigned(length) || start + length > this.#length) return null;
    return this.#storage.subarray(start, start + length);
  }

  appendBytes(source: Uint8Array | OSData | null): boolean {
    const bytes = source instanceof OSData ? source.getBytesNoCopy() : source;
    if (this.#shared || !(bytes instanceof Uint8Array)) return false;
    const length = this.#length + bytes.length;
    if (length > this.#storage.length) this.ensureCapacity(Math.max(length, this.#length * 2));
    this.#storage.set(bytes, this.#length);
    this.#length = length;
    return true;
  }

  /** Appends `count` copies of a byte. */
  appendByte(byte: number, count: number): boolean {
    return isUnsigned(count) && this.appendBytes(new Uint8Array(count).fill(byte));
  }

  /**
   * Compares the bytes with a Uint8Array, an OSData or an OSString. In a comparison with an OSString, one trailing NUL
   * in this object is ignored.
   */
  override isEqualTo(other: OSObject | Uint8Array | null): boolean {
    if (other instanceof OSString) return other.isEqualTo(this);
    const bytes = other instanceof OSData ? other.getBytesNoCopy() : other;
    return bytes instanceof Uint8Array && Buffer.compare(this.getBytesNoCopy(), bytes) === 0;
  }

  override serialize(serializer: OSSerialize): boolean {
    const base64 = () => Buffer.from(this.getBytesNoCopy()).toString('base64');
    return addElement(serializer, this, 'data', () => serializer.addString(base64()));
  }

  override free(): void {
    super.free();
    this.#storage = new Uint8Array(0);
    this.#length = 0;
  }

  /** @internal */
  [PRINT](): string {
    const hex = Buffer.from(this.getBytesNoCopy().subarray(0, PRINTED_BYTES)).toString('hex');
    return printValue(this, this.#length > PRINTED_BYTES ? `<${hex}…> ${this.#length} bytes` : `<${hex}>`);
  }
}
