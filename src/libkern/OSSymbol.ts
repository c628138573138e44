import { type CString, isCString, textOf } from './c-string.js';
import { OSString } from './OSString.js';

const symbols = new Map<string, OSSymbol>();

/** An immutable string of which there is one for each text, so `===` compares them. Each factory call retains it. */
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

  /** Always fails: only the factories can keep symbols unique. */
  override initWithCString(_cString: CString | null): boolean {
    return false;
  }

  /** Always fails: only the factories can keep symbols unique. */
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
