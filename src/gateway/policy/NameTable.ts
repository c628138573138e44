import { Most } from '../limits.js';

const NONE: readonly string[] = Object.freeze([]);

/**
 * The names for which DNS has given each address. Programs keep addresses beyond their time to live, so an entry goes
 * only when the table is full and it is the least recently used.
 */
export class NameTable {
  readonly #names = new Map<string, readonly string[]>();

  add(name: string, addresses: readonly string[]): void {
    for (const address of addresses) {
      const others = this.namesOf(address).filter((other) => other !== name);
      this.#names.set(address, Object.freeze([name, ...others].slice(0, Most.NamesOfAddress)));
    }
    for (const oldest of this.#names.keys()) {
      if (this.#names.size <= Most.NamedAddresses) break;
      this.#names.delete(oldest);
    }
  }

  namesOf(address: string): readonly string[] {
    const names = this.#names.get(address);
    if (names === undefined) return NONE;
    this.#names.delete(address);
    this.#names.set(address, names);
    return names;
  }
}
