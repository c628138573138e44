import { HOLD, LET_GO } from '../libkern/internals.js';
import type { IORegistryEntry } from './IORegistryEntry.js';
import type { IORegistryPlane } from './IORegistryPlane.js';

let generation = 0;

/** Rises with each link that is made or broken, at each of its two ends. */
export function generationCount(): number {
  return generation | 0;
}

/** An entry's parents, or its children, by plane and in the order of attachment. It retains them. */
export class PlaneLinks {
  readonly #entries = new Map<IORegistryPlane, Set<IORegistryEntry>>();

  /** A snapshot. */
  list(plane: IORegistryPlane): IORegistryEntry[] {
    return [...(this.#entries.get(plane) ?? [])];
  }

  first(plane: IORegistryPlane): IORegistryEntry | null {
    return this.#entries.get(plane)?.values().next().value ?? null;
  }

  has(entry: IORegistryEntry, plane: IORegistryPlane, alone = false): boolean {
    const entries = this.#entries.get(plane);
    return entries?.has(entry) === true && (!alone || entries.size === 1);
  }

  add(entry: IORegistryEntry, plane: IORegistryPlane): void {
    entry[HOLD]();
    this.#entries.set(plane, (this.#entries.get(plane) ?? new Set()).add(entry));
    generation++;
  }

  remove(entry: IORegistryEntry, plane: IORegistryPlane): void {
    this.#entries.get(plane)?.delete(entry);
    generation++;
    entry[LET_GO]();
  }
}
