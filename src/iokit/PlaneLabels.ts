import type { OSString } from '../libkern/OSString.js';
import { OSSymbol } from '../libkern/OSSymbol.js';
import type { IORegistryPlane } from './IORegistryPlane.js';

/**
 * The names or the locations of a registry entry, by plane. The label under the key null is the fallback for all
 * planes.
 */
export class PlaneLabels {
  readonly #symbols = new Map<IORegistryPlane | null, OSSymbol>();

  get(plane: IORegistryPlane | null): OSSymbol | null {
    return this.#symbols.get(plane) ?? this.#symbols.get(null) ?? null;
  }

  /** Returns the label for a plane, or null. The caller releases the symbol. */
  copy(plane: IORegistryPlane | null): OSSymbol | null {
    const symbol = this.get(plane);
    symbol?.retain();
    return symbol;
  }

  set(plane: IORegistryPlane | null, label: string | OSString): void {
    const symbol = typeof label === 'string' ? OSSymbol.withCString(label) : OSSymbol.withString(label);
    if (symbol === null) return;
    this.#symbols.get(plane)?.release();
    this.#symbols.set(plane, symbol);
  }

  clear(): void {
    for (const symbol of this.#symbols.values()) symbol.release();
    this.#symbols.clear();
  }
}
