import { type CString, isCString, textOf } from './c-string.js';
import { OSString } from './OSString.js';

const symbols = new Map<string, OSSymbol>();

/**
 * An interned, immutable string. Only one symbol exists for each text, so `===` compares symbols. Each call of a
 * `with…` method returns a reference that the caller releases.
 */
export class OSSymbol extends OSString {
  #text = '';

  static override withCString(cString: CString): OSSymbol;
  static override withCString(cString: CString | null): OSSymbol | null;
  static override withCString(cString: CString | null): OSSymbol | null {
    if (!isCString(cString)) return null;
    const text = textOf(cString);
    const symbol = symbols.get(text);
    symbol?.retain();
    return symbol ?? new OSSymbol().#intern(text);
  }

  static override withCStringNoCopy(cString: CString): OSSymbol;
  static override withCStringNoCopy(cString: CString | null): OSSymbol | null;
  static override withCStringNoCopy(cString: CString | null): OSSymbol | null {
    return OSSymbol.withCString(cString);
  }

  static override withString(source: OSString): OSSymbol;
  static override withString(source: OSString | null): OSSymbol | null;
  static override withString(source: OSString | null): OSSymbol | null {
    return source instanceof OSString ? OSSymbol.withCString(source.getCStringNoCopy()) : null;
  }

  /** Always returns false. Symbols must come from the `with…` methods, which keep them unique. */
  override initWithCString(_cString: CString | null): boolean {
    return false;
  }

  /** Always returns false. Symbols must come from the `with…` methods, which keep them unique. */
  override initWithCStringNoCopy(_cString: CString | null): boolean {
    return false;
  }

  override getCStringNoCopy(): string {
    return this.#text;
  }

  override free(): void {
    super.free();
    if (symbols.get(this.#text) === this) symbols.delete(this.#text);
  }

  #intern(text: string): this {
    super.initWithCStringNoCopy(new TextEncoder().encode(text));
    this.#text = text;
    symbols.set(text, this);
    return this;
  }
}
