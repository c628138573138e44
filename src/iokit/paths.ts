/**
 * Parses and formats registry paths, such as `Plane:/name@location/name`. In each plane, `/` is the first child of the
 * registry root.
 */

import { textOf } from '../libkern/c-string.js';
import { OSData } from '../libkern/OSData.js';
import type { OSObject } from '../libkern/OSObject.js';
import { OSString } from '../libkern/OSString.js';
import type { IORegistryEntry } from './IORegistryEntry.js';
import type { IORegistryPlane } from './IORegistryPlane.js';
import { CHILDREN } from './internals.js';

/** A partial match of a registry path. */
export interface IORegistryPathMatch {
  /** The deepest entry that the path matched. */
  entry: IORegistryEntry;
  /** The part of the path that did not match, or an empty string. */
  residualPath: string;
}

/** The result of expanding an alias at the start of a registry path. */
export interface IORegistryAlias {
  /** The path that the alias stands for. */
  path: string;
  /** The part of the original path that followed the alias. */
  residualPath: string;
}

/** The names of planes and aliases are shorter than this many bytes. */
const NAME_LIMIT = 32;
const LOCATION = /^(?:(?:0x)?[0-9a-f]+)?(?:[,:](?:(?:0x)?[0-9a-f]+)?)*$/i;

/** Whether a plane or an alias can have this name. */
export function isPathName(name: string): boolean {
  return /^[^/:]+$/.test(name) && Buffer.byteLength(name) < NAME_LIMIT;
}

/**
 * Compares two locations as lists of hexadecimal numbers, in which a missing field counts as 0. A location in any other
 * format matches nothing.
 */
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

/** If the first component of `path` names the entry, returns the rest of the path. Otherwise returns null. */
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

/** Resolves and formats the paths of one plane, relative to the plane's top entry. */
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

  /** Looks up a path that begins with `/` or an alias. `expanded` lists the aliases seen so far, to stop at a cycle. */
  resolve(path: string, expanded: readonly string[] = []): IORegistryPathMatch | null {
    if (path.startsWith('/')) return this.#top && resolveRelative(this.#top, path.slice(1), this.#plane);
    const alias = this.dealias(path);
    if (alias === null || expanded.includes(alias.path)) return null;
    const target = this.resolve(alias.path, [...expanded, alias.path]);
    if (target === null) return null;
    const match = { entry: target.entry, residualPath: target.residualPath + alias.residualPath };
    return target.residualPath === '' ? descend(match, this.#plane) : match;
  }

  /**
   * Returns an entry's path by way of first parents. The path starts at the nearest entry that has an alias, if any.
   */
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
