import { HOLD } from '../libkern/internals.js';
import { OSCollection } from '../libkern/OSCollection.js';
import { OSDictionary, type OSDictionaryKey } from '../libkern/OSDictionary.js';
import type { OSIterator } from '../libkern/OSIterator.js';
import { permanent } from '../libkern/OSMetaClass.js';
import { assertLive, consume, OSObject } from '../libkern/OSObject.js';
import type { OSSerialize } from '../libkern/OSSerialize.js';
import { OSString } from '../libkern/OSString.js';
import { OSSymbol } from '../libkern/OSSymbol.js';
import { PRINT, type PrintOptions, printContainer, printValue } from '../libkern/printing.js';
import { IOKitDiagnostics } from './IOKitDiagnostics.js';
import { allPlanes, IORegistryPlane } from './IORegistryPlane.js';
import { type IOReturn, kIOReturnUnsupported } from './IOReturn.js';
import { CHILDREN, PARENTS, PLANE_NAMED } from './internals.js';
import { kIOKitDiagnosticsKey, kIORegistryPlanesKey } from './keys.js';
import { copyAsObject, holding, type IOPropertyValue, snapshotIterator } from './objects.js';
import { PlaneLabels } from './PlaneLabels.js';
import { generationCount, PlaneLinks } from './PlaneLinks.js';
import {
  type IORegistryAlias,
  type IORegistryPathMatch,
  isPathName,
  locationsMatch,
  PlanePaths,
  resolveRelative,
} from './paths.js';

let root: IORegistryEntry | null = null;

/**
 * A node of the registry: a table of properties, with a name, parents and children in each plane.
 * What a `get…` method returns is only lent, apart from iterators. The caller releases those, and what `copy…` returns.
 */
export class IORegistryEntry extends OSObject {
  readonly #parents = new PlaneLinks();
  readonly #children = new PlaneLinks();
  readonly #names = new PlaneLabels();
  readonly #locations = new PlaneLabels();
  #properties: OSDictionary | null = null;

  /** The entry above the top of every plane. Its properties list the planes and count the live objects. */
  static getRegistryRoot(): IORegistryEntry {
    root ??= permanent(() => {
      const entry = new IORegistryEntry();
      entry[HOLD]();
      entry.setName('Root');
      consume(new IOKitDiagnostics(), (diagnostics) => entry.setProperty(kIOKitDiagnosticsKey, diagnostics));
      entry.#listPlanes();
      return entry;
    });
    return root;
  }

  /** Changes whenever an entry is attached or detached, and at no other time. */
  static getGenerationCount(): number {
    return generationCount();
  }

  static getPlane(name: string): IORegistryPlane | null {
    return allPlanes.get(name) ?? null;
  }

  /** Finds or makes a plane. Null unless the name has 1 to 31 bytes and no `/` or `:`. */
  static makePlane(name: string): IORegistryPlane | null {
    if (!isPathName(name)) return null;
    const plane = IORegistryPlane[PLANE_NAMED](name);
    permanent(() => IORegistryEntry.getRegistryRoot().#listPlanes());
    return plane;
  }

  /**
   * Finds an entry, which the caller releases. Without a plane the path begins with `Plane:`. With `fromEntry` it is
   * relative. With `residual` the result is the deepest match and the rest of the path; otherwise a rest is a failure.
   */
  static fromPath(
    path: string,
    plane?: IORegistryPlane | null,
    residual?: false,
    fromEntry?: IORegistryEntry | null,
  ): IORegistryEntry | null;
  static fromPath(
    path: string,
    plane: IORegistryPlane | null,
    residual: true,
    fromEntry?: IORegistryEntry | null,
  ): IORegistryPathMatch | null;
  static fromPath(
    path: string,
    plane: IORegistryPlane | null = null,
    residual = false,
    fromEntry: IORegistryEntry | null = null,
  ): IORegistryEntry | IORegistryPathMatch | null {
    if (typeof path !== 'string') return null;
    const prefix = plane === null ? path.slice(0, path.indexOf(':') + 1) : '';
    const within = plane ?? IORegistryEntry.getPlane(prefix.slice(0, -1));
    if (within === null) return null;
    const rest = path.slice(prefix.length);
    const match = fromEntry ? resolveRelative(fromEntry, rest, within) : pathsOf(within).resolve(rest);
    if (match === null || (!residual && match.residualPath !== '')) return null;
    match.entry.retain();
    return residual ? match : match.entry;
  }

  /** Expands the alias with which a path begins, if it is a property of the entry at `/aliases`. */
  static dealiasPath(path: string, plane: IORegistryPlane): IORegistryAlias | null {
    return pathsOf(plane).dealias(path);
  }

  /** The dictionary is retained, not copied, and becomes the property table. Its `IOName` becomes the name. */
  override init(dictionary: OSDictionary | null = null): boolean {
    if (dictionary !== null && !(dictionary instanceof OSDictionary)) return false;
    if (dictionary !== null) this.setPropertyTable(dictionary);
    const name = this.getPropertyTable().getObject('IOName');
    if (name instanceof OSString) this.setName(name);
    return true;
  }

  override free(): void {
    super.free();
    this.#names.clear();
    this.#locations.clear();
    this.#properties?.release();
    this.#properties = null;
  }

  // Properties

  /** The live table. */
  getPropertyTable(): OSDictionary {
    if (this.#properties === null) {
      assertLive(this, 'use');
      this.#properties = OSDictionary.withCapacity(0);
    }
    return this.#properties;
  }

  /** Retains the dictionary and releases the old table. */
  setPropertyTable(dictionary: OSDictionary): void {
    assertLive(this, 'use');
    dictionary.retain();
    this.#properties?.release();
    this.#properties = dictionary;
  }

  getProperty(key: OSDictionaryKey): OSObject | null {
    return this.#properties?.getObject(key) ?? null;
  }

  copyProperty(key: OSDictionaryKey): OSObject | null {
    return copyAsObject(this.getProperty(key));
  }

  /** Retains an object. Any other value is stored as a new OSString, OSBoolean, OSData or OSNumber. */
  setProperty(key: OSDictionaryKey, value: OSObject | string | boolean | Uint8Array | null): boolean;
  setProperty(key: OSDictionaryKey, value: bigint | number, numberOfBits: number): boolean;
  setProperty(key: OSDictionaryKey, value: IOPropertyValue, numberOfBits?: number): boolean {
    const created = copyAsObject(value, numberOfBits);
    return created !== null && consume(created, (object) => this.getPropertyTable().setObject(key, object));
  }

  removeProperty(key: OSDictionaryKey): void {
    this.#properties?.removeObject(key);
  }

  /** For a subclass that lets its clients change properties. */
  setProperties(_properties: OSObject): IOReturn {
    return kIOReturnUnsupported;
  }

  /** A shallow copy of the table, which the caller releases. */
  dictionaryWithProperties(): OSDictionary {
    const table = this.getPropertyTable();
    const copy = OSDictionary.withCapacity(table.getCount());
    copy.merge(table);
    return copy;
  }

  serializeProperties(serializer: OSSerialize): boolean {
    return this.getPropertyTable().serialize(serializer);
  }

  // Names and locations

  /** The name in the plane, or else the global name, or else the name of the class. */
  getName(plane: IORegistryPlane | null = null): string {
    return this.#names.get(plane)?.getCStringNoCopy() ?? this.getMetaClass().getClassName();
  }

  copyName(plane: IORegistryPlane | null = null): OSSymbol {
    return OSSymbol.withCString(this.getName(plane));
  }

  setName(name: string | OSString, plane: IORegistryPlane | null = null): void {
    assertLive(this, 'name');
    this.#names.set(plane, name);
  }

  /** The location in the plane, or else the global location. */
  getLocation(plane: IORegistryPlane | null = null): string | null {
    return this.#locations.get(plane)?.getCStringNoCopy() ?? null;
  }

  copyLocation(plane: IORegistryPlane | null = null): OSSymbol | null {
    return this.#locations.copy(plane);
  }

  setLocation(location: string | OSString, plane: IORegistryPlane | null = null): void {
    assertLive(this, 'locate');
    this.#locations.set(plane, location);
  }

  /** Compares with the global name. With `matched` the result is the name that matched, which the caller releases. */
  compareName(name: OSString, matched?: false): boolean;
  compareName(name: OSString, matched: true): OSString | null;
  compareName(name: OSString, matched = false): boolean | OSString | null {
    const equal = name instanceof OSString && name.isEqualTo(this.getName());
    if (!matched) return equal;
    if (equal) name.retain();
    return equal ? name : null;
  }

  /** Calls `compareName` for a string, or for those of a collection until one matches or is not a string. */
  compareNames(names: OSObject | null, matched?: false): boolean;
  compareNames(names: OSObject | null, matched: true): OSString | null;
  compareNames(names: OSObject | null, matched = false): boolean | OSString | null {
    for (const name of names instanceof OSCollection ? names : [names]) {
      if (!(name instanceof OSString)) break;
      const result = matched ? this.compareName(name, true) : this.compareName(name);
      if (result) return result;
    }
    return matched ? null : false;
  }

  // Paths

  /** Null unless first parents lead to the top of the plane. Aliases are used where there are any. */
  getPath(plane: IORegistryPlane): string | null {
    return pathsOf(plane).pathOf(this);
  }

  /** `name` or `name@location`. */
  getPathComponent(plane: IORegistryPlane): string {
    const location = this.getLocation(plane);
    return location === null ? this.getName(plane) : `${this.getName(plane)}@${location}`;
  }

  /** Whether the text after an `@` in a path means this entry. Override it for locations that are not hex numbers. */
  matchPathLocation(text: string, plane: IORegistryPlane): boolean {
    const location = this.getLocation(plane);
    return location !== null && locationsMatch(location, text);
  }

  /** `fromPath`, relative to this entry. The caller releases the entry. */
  childFromPath(path: string, plane?: IORegistryPlane | null, residual?: false): IORegistryEntry | null;
  childFromPath(path: string, plane: IORegistryPlane | null, residual: true): IORegistryPathMatch | null;
  childFromPath(
    path: string,
    plane: IORegistryPlane | null = null,
    residual = false,
  ): IORegistryEntry | IORegistryPathMatch | null {
    return residual
      ? IORegistryEntry.fromPath(path, plane, true, this)
      : IORegistryEntry.fromPath(path, plane, false, this);
  }

  // Links

  /**
   * Parent and child retain each other until they are detached. A new link also calls the parent's `attachToChild`,
   * and is undone if that refuses or throws.
   */
  attachToParent(parent: IORegistryEntry, plane: IORegistryPlane): boolean {
    if (!this.#canLink(parent, plane)) return false;
    return parent.#link(this, plane, () => parent.attachToChild(this, plane));
  }

  /** A new link also calls the child's `attachToParent`, and is undone if that refuses or throws. */
  attachToChild(child: IORegistryEntry, plane: IORegistryPlane): boolean {
    if (!this.#canLink(child, plane)) return false;
    return this.#link(child, plane, () => child.attachToParent(this, plane));
  }

  /** If there was a link, this also calls the parent's `detachFromChild`. */
  detachFromParent(parent: IORegistryEntry, plane: IORegistryPlane): void {
    if (this.#parents.has(parent, plane)) parent.#unlink(this, plane, () => parent.detachFromChild(this, plane));
  }

  /** If there was a link, this also calls the child's `detachFromParent`. */
  detachFromChild(child: IORegistryEntry, plane: IORegistryPlane): void {
    if (this.#children.has(child, plane)) this.#unlink(child, plane, () => child.detachFromParent(this, plane));
  }

  /** Detaches from every parent. */
  detachAbove(plane: IORegistryPlane): void {
    for (const parent of this.#parents.list(plane)) this.detachFromParent(parent, plane);
  }

  /** Calls `detachAbove` in everything beneath this entry, from the bottom up, and then in the entry. */
  detachAll(plane: IORegistryPlane): void {
    const subtree = new Set<IORegistryEntry>([this]);
    for (const entry of subtree) for (const child of entry.#children.list(plane)) subtree.add(child);
    const entries = [...subtree].reverse();
    holding(entries, () => {
      for (const entry of entries) entry.detachAbove(plane);
    });
  }

  /** The parent that was attached first. */
  getParentEntry(plane: IORegistryPlane): IORegistryEntry | null {
    return this.#parents.first(plane);
  }

  /** The child that was attached first. */
  getChildEntry(plane: IORegistryPlane): IORegistryEntry | null {
    return this.#children.first(plane);
  }

  /** Walks a snapshot, whose entries stay alive until the caller releases the iterator. */
  getParentIterator(plane: IORegistryPlane): OSIterator<IORegistryEntry> {
    return snapshotIterator(this.#parents.list(plane));
  }

  /** Walks a snapshot, whose entries stay alive until the caller releases the iterator. */
  getChildIterator(plane: IORegistryPlane): OSIterator<IORegistryEntry> {
    return snapshotIterator(this.#children.list(plane));
  }

  isParent(parent: IORegistryEntry, plane: IORegistryPlane, onlyParent = false): boolean {
    return this.#parents.has(parent, plane, onlyParent);
  }

  isChild(child: IORegistryEntry, plane: IORegistryPlane, onlyChild = false): boolean {
    return this.#children.has(child, plane, onlyChild);
  }

  /** Only parents count: an entry with children alone is not in the plane. */
  inPlane(plane: IORegistryPlane): boolean {
    return this.#parents.first(plane) !== null;
  }

  /** The number of links on the longest way up: 0 when not attached, and 1 for a child of the root. */
  getDepth(plane: IORegistryPlane): number {
    const depths = new Map<IORegistryEntry, number>();
    const depthOf = (entry: IORegistryEntry): number => {
      let depth = depths.get(entry);
      if (depth === undefined) {
        depths.set(entry, -1); // A link that closes a cycle adds nothing.
        depth = Math.max(0, ...entry.#parents.list(plane).map((parent) => depthOf(parent) + 1));
        depths.set(entry, depth);
      }
      return depth;
    };
    return depthOf(this);
  }

  /** @internal A snapshot that retains nothing. */
  [PARENTS](plane: IORegistryPlane): IORegistryEntry[] {
    return this.#parents.list(plane);
  }

  /** @internal A snapshot that retains nothing. */
  [CHILDREN](plane: IORegistryPlane): IORegistryEntry[] {
    return this.#children.list(plane);
  }

  /** @internal */
  [PRINT](depth: number | null, options: PrintOptions): string {
    const properties = Object.fromEntries(this.#properties?.entries() ?? []);
    return printContainer(this, printValue(this, this.getName()), properties, depth, options);
  }

  #canLink(other: IORegistryEntry, plane: IORegistryPlane): boolean {
    return other instanceof IORegistryEntry && other !== this && plane instanceof IORegistryPlane;
  }

  /** Makes both ends of a link, unless it exists. A new one stays only if the other end accepts it. */
  #link(child: IORegistryEntry, plane: IORegistryPlane, askOtherEnd: () => boolean): boolean {
    if (this.#children.has(child, plane)) return true;
    assertLive(this, 'attach to');
    this.#children.add(child, plane);
    child.#parents.add(this, plane);
    let accepted = false;
    try {
      accepted = askOtherEnd();
      return accepted;
    } finally {
      if (!accepted && this.#children.has(child, plane)) this.#unlink(child, plane, () => {});
    }
  }

  #unlink(child: IORegistryEntry, plane: IORegistryPlane, tellOtherEnd: () => void): void {
    holding([this, child], () => {
      this.#children.remove(child, plane);
      child.#parents.remove(this, plane);
      tellOtherEnd();
    });
  }

  #listPlanes(): void {
    consume(OSDictionary.withCapacity(0), (planes) => {
      for (const name of allPlanes.keys()) {
        consume(OSSymbol.withCString(name), (symbol) => planes.setObject(symbol, symbol));
      }
      this.setProperty(kIORegistryPlanesKey, planes);
    });
  }
}

function pathsOf(plane: IORegistryPlane): PlanePaths {
  return new PlanePaths(IORegistryEntry.getRegistryRoot(), plane);
}
