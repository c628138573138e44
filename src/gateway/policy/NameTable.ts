import { Most } from '../limits.js';

/** A name that a guest asked for, and the others that its answer is known by: short forms and CNAME targets. */
export interface Naming {
  readonly name: string;
  readonly synonyms: readonly string[];
}

const NONE: readonly Naming[] = [];

/**
 * The names that have led to each key, the latest first. A key is an address, or the target of a CNAME. Programs keep
 * answers beyond their time to live, so an entry is evicted only when the table is full and it is the least recently used.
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

  /** With their synonyms. */
  allNames(key: string): string[] {
    return this.get(key).flatMap(({ name, synonyms }) => [name, ...synonyms]);
  }
}
