import { Most } from '../limits.js';

/**
 * A name that a guest looked up. Its synonyms are its forms without a search domain, and the names of its CNAME chain.
 */
export interface Naming {
  readonly name: string;
  readonly synonyms: readonly string[];
}

const NONE: readonly Naming[] = [];

/**
 * Maps each key to the names that have resolved to it, with the most recent first. A key is an address or the target of
 * a CNAME. Entries do not expire, because programs keep using an answer after its time to live. When the table is full,
 * the least recently used entry is evicted.
 */
export class NameTable {
  readonly #namings = new Map<string, readonly Naming[]>();

  add(naming: Naming, keys: readonly string[]): void {
    for (const key of keys) {
      const others = this.get(key).filter(({ name }) => name !== naming.name);
      this.#namings.set(key, [naming, ...others].slice(0, Most.NamesOfAddress));
    }
    for (const oldest of this.#namings.keys()) {
      if (this.#namings.size <= Most.NamedAddresses) break;
      this.#namings.delete(oldest);
    }
  }

  get(key: string): readonly Naming[] {
    const namings = this.#namings.get(key);
    if (namings === undefined) return NONE;
    this.#namings.delete(key);
    this.#namings.set(key, namings);
    return namings;
  }

  /** Returns every name that has resolved to `key`, together with the synonyms of those names. */
  allNames(key: string): string[] {
    return this.get(key).flatMap(({ name, synonyms }) => [name, ...synonyms]);
  }
}
