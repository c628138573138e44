import { permanent } from './OSMetaClass.js';
import { OSObject } from './OSObject.js';
import type { OSSerialize } from './OSSerialize.js';
import { PRINT, type PrintOptions, printValue } from './printing.js';

/**
 * A boolean value. The only instances are `kOSBooleanTrue` and `kOSBooleanFalse`, which ignore `retain` and `release`.
 */
export class OSBoolean extends OSObject {
  static readonly #instances = permanent(() => [new OSBoolean(false), new OSBoolean(true)]);
  readonly #value: boolean;

  private constructor(value: boolean) {
    super();
    this.#value = value;
  }

  static withBoolean(value: boolean): OSBoolean {
    return OSBoolean.#instances[value ? 1 : 0];
  }

  getValue(): boolean {
    return this.#value;
  }

  isTrue(): boolean {
    return this.#value;
  }

  isFalse(): boolean {
    return !this.#value;
  }

  override retain(): void {}

  override release(): void {}

  override free(): void {}

  override serialize(serializer: OSSerialize): boolean {
    return serializer.addString(`<${this.#value}/>`);
  }

  /** @internal */
  [PRINT](_depth: number, options: PrintOptions): string {
    return printValue(this, options.stylize(String(this.#value), 'boolean'));
  }
}

export const kOSBooleanTrue = OSBoolean.withBoolean(true);
export const kOSBooleanFalse = OSBoolean.withBoolean(false);
