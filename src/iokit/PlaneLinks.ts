import { DROP_HOLD, HOLD } from '../libkern/internals.js';
import type { IORegistryEntry } from './IORegistryEntry.js';
import type { IORegistryPlane } from './IORegistryPlane.js';

let generation = 0;

/** Returns a counter that increases whenever a link is added to or removed from any entry. */
export function generationCount(): number {
  return generation | 0;
}

/** The parents or the children of a registry entry, by plane and in order of attachment. It retains the entries. */
export class PlaneLinks {
  readonly #entries = new Map<IORegistryPlane, Set<IORegistryEntry>>();

  /** Returns a snapshot of the entries in a plane, without retaining them. */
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
    entry[DROP_HOLD]();
  }
}
