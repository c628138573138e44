import type { OSString } from '../libkern/OSString.js';
import { OSSymbol } from '../libkern/OSSymbol.js';
import type { IORegistryPlane } from './IORegistryPlane.js';

/** An entry's names, or its locations: one for each plane, and under null one for all the others. */
export class PlaneLabels {
  readonly #symbols = new Map<IORegistryPlane | null, OSSymbol>();

  get(plane: IORegistryPlane | null): OSSymbol | null {
    return this.#symbols.get(plane) ?? this.#symbols.get(null) ?? null;
  }

  /** The caller releases the symbol. */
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
