import { initialized, OSObject } from './OSObject.js';
import type { OSSerialize } from './OSSerialize.js';
import { PRINT, type PrintOptions, printValue } from './printing.js';
import { addElement } from './xml.js';

/** An unsigned integer of 1 to 64 bits. A value that does not fit wraps around. */
export class OSNumber extends OSObject {
  #value = 0n;
  #bits = 64;

  /**
   * Creates a number, which the caller releases. Returns null if `numberOfBits` is not from 1 to 64, and throws a
   * RangeError if `value` is not an integer.
   */
  static withNumber(value: bigint | number, numberOfBits: 8 | 16 | 32 | 64): OSNumber;
  static withNumber(value: bigint | number, numberOfBits: number): OSNumber | null;
  static withNumber(value: bigint | number, numberOfBits: number): OSNumber | null {
    const integer = BigInt(value);
    const number = new OSNumber();
    return initialized(number, number.init(integer, numberOfBits));
  }

  override init(value: bigint | number, numberOfBits: number): boolean {
    if (typeof value !== 'bigint' && !Number.isInteger(value)) return false;
    if (!Number.isInteger(numberOfBits) || numberOfBits < 1 || numberOfBits > 64) return false;
    this.#bits = numberOfBits;
    this.setValue(value);
    return true;
  }

  numberOfBits(): number {
    return this.#bits;
  }

  numberOfBytes(): number {
    return Math.ceil(this.#bits / 8);
  }

  unsigned8BitValue(): number {
    return this.unsigned32BitValue() & 0xff;
  }

  unsigned16BitValue(): number {
    return this.unsigned32BitValue() & 0xffff;
  }

  unsigned32BitValue(): number {
    return Number(BigInt.asUintN(32, this.#value));
  }

  unsigned64BitValue(): bigint {
    return this.#value;
  }

  setValue(value: bigint | number): void {
    this.#value = BigInt.asUintN(this.#bits, BigInt(value));
  }

  addValue(value: bigint | number): void {
    this.setValue(this.#value + BigInt(value));
  }

  /** Whether `other` is an OSNumber with the same value. The two widths may differ. */
  override isEqualTo(other: OSObject | null): boolean {
    return other instanceof OSNumber && this.#value === other.#value;
  }

  override serialize(serializer: OSSerialize): boolean {
    const tag = `integer size="${this.#bits}"`;
    return addElement(serializer, this, tag, () => serializer.addString(`0x${this.#value.toString(16)}`));
  }

  /** @internal */
  [PRINT](_depth: number, options: PrintOptions): string {
    return printValue(this, `${options.stylize(String(this.#value), 'number')}, ${this.#bits} bits`);
  }
}
