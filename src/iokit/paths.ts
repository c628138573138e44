/** Registry paths: `Plane:/name@location/name`, where `/` is the first child of the registry root. */

import { textOf } from '../libkern/c-string.js';
import { OSData } from '../libkern/OSData.js';
import type { OSObject } from '../libkern/OSObject.js';
import { OSString } from '../libkern/OSString.js';
import type { IORegistryEntry } from './IORegistryEntry.js';
import type { IORegistryPlane } from './IORegistryPlane.js';
import { CHILDREN } from './internals.js';

/** The deepest entry that a path names, and the part of the path that is left over. */
export interface IORegistryPathMatch {
  entry: IORegistryEntry;
  residualPath: string;
}

/** The path for which an alias stands, and what followed the alias. */
export interface IORegistryAlias {
  path: string;
  residualPath: string;
}

/** The names of planes and aliases are shorter than this many bytes. */
const NAME_LIMIT = 32;
const LOCATION = /^(?:(?:0x)?[0-9a-f]+)?(?:[,:](?:(?:0x)?[0-9a-f]+)?)*$/i;

/** Whether a plane or an alias can have this name. */
export function isPathName(name: string): boolean {
  return /^[^/:]+$/.test(name) && Buffer.byteLength(name) < NAME_LIMIT;
}

/** Compares two lists of hex numbers, in which a missing field is 0. Other text equals nothing. */
export function locationsMatch(first: string, second: string): boolean {
  if (!LOCATION.test(first) || !LOCATION.test(second)) return false;
  const [a, b] = [first, second].map((location) =>
    location
      .toLowerCase()
      .replace(/(^|[,:])(?:0x)?0*/g, (_, separator) => separator && ',')
      .replace(/,+$/, ''),
  );
  return a === b;
}

/** What follows the path's first component if that names the entry, and otherwise null. */
function skipComponent(entry: IORegistryEntry, path: string, plane: IORegistryPlane): string | null {
  const name = path.startsWith('@') ? '' : entry.getName(plane);
  if (path === '' || !path.startsWith(name)) return null;
  const rest = path.slice(name.length);
  if (!rest.startsWith('@')) return /^(?:[/:]|$)/.test(rest) ? rest : null;
  const location = rest.slice(1).split('/')[0];
  return entry.matchPathLocation(location, plane) ? rest.slice(1 + location.length) : null;
}

function findChild(parent: IORegistryEntry, path: string, plane: IORegistryPlane): IORegistryPathMatch | null {
  for (const entry of parent[CHILDREN](plane)) {
    const residualPath = skipComponent(entry, path, plane);
    if (residualPath !== null) return { entry, residualPath };
  }
  return null;
}

/** Follows `/component/component…` for as long as the components match. */
function descend(from: IORegistryPathMatch, plane: IORegistryPlane): IORegistryPathMatch {
  let match = from;
  while (match.residualPath.startsWith('/')) {
    const next = findChild(match.entry, match.residualPath.slice(1), plane);
    if (next === null) break;
    match = next;
  }
  return match;
}

export function resolveRelative(
  entry: IORegistryEntry,
  path: string,
  plane: IORegistryPlane,
): IORegistryPathMatch | null {
  if (path.startsWith('/')) return null;
  const first = findChild(entry, path, plane);
  return first === null ? { entry, residualPath: path } : descend(first, plane);
}

/** The paths of one plane, seen from its top entry. */
export class PlanePaths {
  readonly #top: IORegistryEntry | null;
  readonly #aliases: IORegistryEntry | null;
  readonly #plane: IORegistryPlane;

  constructor(root: IORegistryEntry, plane: IORegistryPlane) {
    this.#plane = plane;
    this.#top = root.getChildEntry(plane);
    this.#aliases = this.#top && (findChild(this.#top, 'aliases', plane)?.entry ?? null);
  }

  dealias(path: string): IORegistryAlias | null {
    const name = path.split(/[/:]/, 1)[0];
    const value = isPathName(name) ? aliasValue(this.#aliases?.getProperty(name)) : null;
    return value === null ? null : { path: value, residualPath: path.slice(name.length) };
  }

  /** Looks up a path that begins with `/` or an alias. `expanded` ends a ring of aliases. */
  resolve(path: string, expanded: readonly string[] = []): IORegistryPathMatch | null {
    if (path.startsWith('/')) return this.#top && resolveRelative(this.#top, path.slice(1), this.#plane);
    const alias = this.dealias(path);
    if (alias === null || expanded.includes(alias.path)) return null;
    const target = this.resolve(alias.path, [...expanded, alias.path]);
    if (target === null) return null;
    const match = { entry: target.entry, residualPath: target.residualPath + alias.residualPath };
    return target.residualPath === '' ? descend(match, this.#plane) : match;
  }

  /** The path through first parents, from the nearest entry that has an alias. */
  pathOf(entry: IORegistryEntry): string | null {
    const lineage = new Set<IORegistryEntry>();
    for (let at: IORegistryEntry | null = entry; at === null || at !== this.#top; at = at.getParentEntry(this.#plane)) {
      if (at === null || lineage.has(at)) return null;
      lineage.add(at);
    }
    const aliases = this.#shortestAliases();
    let path = '';
    for (const at of [...lineage].reverse()) path = aliases.get(at) ?? `${path}/${at.getPathComponent(this.#plane)}`;
    return `${this.#plane.getName()}:${path || (aliases.get(entry) ?? '/')}`;
  }

  #shortestAliases(): Map<IORegistryEntry, string> {
    const aliases = new Map<IORegistryEntry, string>();
    for (const [name] of this.#aliases?.getPropertyTable().entries() ?? []) {
      const match = isPathName(name) ? this.resolve(name) : null;
      if (match?.residualPath !== '') continue;
      if (name.length < (aliases.get(match.entry)?.length ?? NAME_LIMIT)) aliases.set(match.entry, name);
    }
    return aliases;
  }
}

function aliasValue(property: OSObject | null | undefined): string | null {
  if (property instanceof OSData) return textOf(property.getBytesNoCopy());
  return property instanceof OSString ? property.getCStringNoCopy() : null;
}
