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
 * A node of the registry. An entry has a table of properties, and in each plane a name, parents and children. The
 * caller releases iterators and the results of `copy…` methods. The results of other `get…` methods are not retained
 * for the caller.
 */
export class IORegistryEntry extends OSObject {
  readonly #parents = new PlaneLinks();
  readonly #children = new PlaneLinks();
  readonly #names = new PlaneLabels();
  readonly #locations = new PlaneLabels();
  #properties: OSDictionary | null = null;

  /**
   * Returns the registry's root, which is the parent of the top entry of every plane. Its properties list the planes
   * and count the live objects.
   */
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

  /**
   * Returns a number that changes whenever an entry is attached or detached, and at no other time. In Apple's shipped
   * code it also changes on renaming, and on calls that change nothing.
   */
  static getGenerationCount(): number {
    return generationCount();
  }

  static getPlane(name: string): IORegistryPlane | null {
    return allPlanes.get(name) ?? null;
  }

  /**
   * Returns the plane with this name, and creates it if needed. Returns null unless the name has 1 to 31 bytes and
   * contains no `/` or `:`.
   */
  static makePlane(name: string): IORegistryPlane | null {
    if (!isPathName(name)) return null;
    const plane = IORegistryPlane[PLANE_NAMED](name);
    permanent(() => IORegistryEntry.getRegistryRoot().#listPlanes());
    return plane;
  }

  /**
   * Finds the entry at a path. The caller releases the entry. Returns null if the path does not match.
   *
   * - If `plane` is null, the path must begin with the plane's name, as in `IOService:/`.
   * - If `fromEntry` is given, the path is relative to that entry.
   * - If `residual` is true, a partial match succeeds. The result is then `{ entry, residualPath }`: the deepest entry
   *   that matched, and the rest of the path.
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

  /**
   * Expands the alias at the start of `path`, or returns null if there is none. Aliases are the properties of the entry
   * at `/aliases`.
   */
  static dealiasPath(path: string, plane: IORegistryPlane): IORegistryAlias | null {
    return pathsOf(plane).dealias(path);
  }

  /**
   * Initializes the entry. `dictionary` is retained, not copied, and becomes the property table. Its `IOName` property,
   * if any, becomes the entry's name.
   */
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

  /** Returns the property table itself, not a copy. The table is not retained for the caller. */
  getPropertyTable(): OSDictionary {
    if (this.#properties === null) {
      assertLive(this, 'use');
      this.#properties = OSDictionary.withCapacity(0);
    }
    return this.#properties;
  }

  /** Retains `dictionary` as the property table, and releases the old table. */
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

  /**
   * Sets a property. An OSObject is retained. Any other value is stored as an OSString, OSBoolean, OSData or OSNumber.
   * For a string this follows Apple's reference; Apple's shipped code stores an OSSymbol.
   */
  setProperty(key: OSDictionaryKey, value: OSObject | string | boolean | Uint8Array | null): boolean;
  setProperty(key: OSDictionaryKey, value: bigint | number, numberOfBits: number): boolean;
  setProperty(key: OSDictionaryKey, value: IOPropertyValue, numberOfBits?: number): boolean {
    const created = copyAsObject(value, numberOfBits);
    return created !== null && consume(created, (object) => this.getPropertyTable().setObject(key, object));
  }

  removeProperty(key: OSDictionaryKey): void {
    this.#properties?.removeObject(key);
  }

  /** Returns `kIOReturnUnsupported`. A subclass overrides this method to let its clients change properties. */
  setProperties(_properties: OSObject): IOReturn {
    return kIOReturnUnsupported;
  }

  /** Returns a shallow copy of the property table, which the caller releases. */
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

  /** Returns the entry's name in `plane`. Falls back to the global name, and then to the name of the class. */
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

  /** Returns the entry's location in `plane`. Falls back to the global location, and then to null. */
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

  /**
   * Whether `name` equals the entry's global name. If `matched` is true, the result is instead the matching name, which
   * the caller releases, or null.
   */
  compareName(name: OSString, matched?: false): boolean;
  compareName(name: OSString, matched: true): OSString | null;
  compareName(name: OSString, matched = false): boolean | OSString | null {
    const equal = name instanceof OSString && name.isEqualTo(this.getName());
    if (!matched) return equal;
    if (equal) name.retain();
    return equal ? name : null;
  }

  /**
   * Calls `compareName` for one string, or for each string of a collection. It stops at the first match, or at the
   * first member that is not a string.
   */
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

  /**
   * Returns the entry's path, which follows the first parent of each entry and uses an alias where one exists. Returns
   * null if those parents do not lead to the top of the plane.
   */
  getPath(plane: IORegistryPlane): string | null {
    return pathsOf(plane).pathOf(this);
  }

  /** Returns the entry's part of a path: `name`, or `name@location` if the entry has a location. */
  getPathComponent(plane: IORegistryPlane): string {
    const location = this.getLocation(plane);
    return location === null ? this.getName(plane) : `${this.getName(plane)}@${location}`;
  }

  /**
   * Whether `text`, which follows the `@` in a path, matches this entry's location. Override this method if locations
   * are not hexadecimal numbers.
   */
  matchPathLocation(text: string, plane: IORegistryPlane): boolean {
    const location = this.getLocation(plane);
    return location !== null && locationsMatch(location, text);
  }

  /** Calls `fromPath` with a path that is relative to this entry. The caller releases the resulting entry. */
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
   * Links this entry to a parent. The two retain each other until they are detached. For a new link, this method also
   * calls the parent's `attachToChild`, and removes the link if that call returns false or throws. Apple's shipped code
   * keeps such a link.
   */
  attachToParent(parent: IORegistryEntry, plane: IORegistryPlane): boolean {
    if (!this.#canLink(parent, plane)) return false;
    return parent.#link(this, plane, () => parent.attachToChild(this, plane));
  }

  /**
   * Links a child to this entry. For a new link, this method also calls the child's `attachToParent`, and removes the
   * link if that call returns false or throws.
   */
  attachToChild(child: IORegistryEntry, plane: IORegistryPlane): boolean {
    if (!this.#canLink(child, plane)) return false;
    return this.#link(child, plane, () => child.attachToParent(this, plane));
  }

  /** Removes the link to `parent`, if there is one, and then calls the parent's `detachFromChild`. */
  detachFromParent(parent: IORegistryEntry, plane: IORegistryPlane): void {
    if (this.#parents.has(parent, plane)) parent.#unlink(this, plane, () => parent.detachFromChild(this, plane));
  }

  /** Removes the link to `child`, if there is one, and then calls the child's `detachFromParent`. */
  detachFromChild(child: IORegistryEntry, plane: IORegistryPlane): void {
    if (this.#children.has(child, plane)) this.#unlink(child, plane, () => child.detachFromParent(this, plane));
  }

  /** Detaches this entry from all of its parents in the plane. */
  detachAbove(plane: IORegistryPlane): void {
    for (const parent of this.#parents.list(plane)) this.detachFromParent(parent, plane);
  }

  /** Calls `detachAbove` on every descendant, from the bottom up, and then on this entry. */
  detachAll(plane: IORegistryPlane): void {
    const subtree = new Set<IORegistryEntry>([this]);
    for (const entry of subtree) for (const child of entry.#children.list(plane)) subtree.add(child);
    const entries = [...subtree].reverse();
    holding(entries, () => {
      for (const entry of entries) entry.detachAbove(plane);
    });
  }

  /** Returns the parent that was attached first, without retaining it. */
  getParentEntry(plane: IORegistryPlane): IORegistryEntry | null {
    return this.#parents.first(plane);
  }

  /** Returns the child that was attached first, without retaining it. */
  getChildEntry(plane: IORegistryPlane): IORegistryEntry | null {
    return this.#children.first(plane);
  }

  /** Returns an iterator over a snapshot of the parents. They stay alive until the caller releases the iterator. */
  getParentIterator(plane: IORegistryPlane): OSIterator<IORegistryEntry> {
    return snapshotIterator(this.#parents.list(plane));
  }

  /** Returns an iterator over a snapshot of the children. They stay alive until the caller releases the iterator. */
  getChildIterator(plane: IORegistryPlane): OSIterator<IORegistryEntry> {
    return snapshotIterator(this.#children.list(plane));
  }

  isParent(parent: IORegistryEntry, plane: IORegistryPlane, onlyParent = false): boolean {
    return this.#parents.has(parent, plane, onlyParent);
  }

  isChild(child: IORegistryEntry, plane: IORegistryPlane, onlyChild = false): boolean {
    return this.#children.has(child, plane, onlyChild);
  }

  /** Whether the entry has a parent in the plane. An entry that has only children is not in the plane. */
  inPlane(plane: IORegistryPlane): boolean {
    return this.#parents.first(plane) !== null;
  }

  /**
   * Returns the number of links on the longest path upwards: 0 for an unattached entry, and 1 for a child of the root.
   * Apple's shipped code returns 1 and 2.
   */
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

  /** @internal Returns a snapshot of the parents, without retaining them. */
  [PARENTS](plane: IORegistryPlane): IORegistryEntry[] {
    return this.#parents.list(plane);
  }

  /** @internal Returns a snapshot of the children, without retaining them. */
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

  /** Links `child` to this entry, unless the link exists. A new link is removed unless `askOtherEnd` returns true. */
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
