import { isUnsigned } from '../base/checks.js';
import { failure } from '../base/errors.js';
import {
  CHANGE_STAMP,
  DROP_HOLD,
  HOLD,
  INIT_FOR,
  MATCHES_EACH,
  MATCHES_IN_ORDER,
  MEMBERS,
  PRINTED_CONTENTS,
} from './internals.js';
import { changedDuringIteration } from './OSIterator.js';
import { assertLive, OSObject } from './OSObject.js';
import { PRINT, type PrintOptions, printContainer, printValue } from './printing.js';

const DEFAULT_INCREMENT = 16;

/**
 * Maps a member to the object that replaces it in a deep copy. Collections are copied, and other objects are shared.
 */
export type MemberCopier = <M extends OSObject>(member: M) => M;

/**
 * The base class of arrays, sets and dictionaries. A collection retains an object when it is added, and releases it
 * when it is removed. Getters do not retain their result, so the caller must not release it.
 *
 * A capacity is only recorded: no memory is reserved for it. `withCapacity` throws if the capacity is not an unsigned
 * integer. `isEqualTo` and `copyCollection` work on collections that contain cycles.
 *
 * A subclass stores its objects with `insertMember`, `replaceMember`, `removeMember` and `memberAt`, and then inherits
 * iteration, copying and freeing. The members of a dictionary are its keys.
 */
export abstract class OSCollection<T extends OSObject = OSObject> extends OSObject {
  readonly #members: T[] = [];
  /** The collections that this one is being compared with further up the call stack. Used to detect cycles. */
  readonly #comparing: OSCollection[] = [];
  #capacity = 0;
  #increment = DEFAULT_INCREMENT;
  #stamp = 0;

  /** @internal The live list of members, not a copy. */
  get [MEMBERS](): readonly T[] {
    return this.#members;
  }

  /** @internal A counter that increases with every change, so that an iterator can detect changes. */
  get [CHANGE_STAMP](): number {
    return this.#stamp;
  }

  /** Empties the collection and sets its capacity. A nonzero capacity also becomes the capacity increment. */
  initWithCapacity(capacity: number): boolean {
    if (!isUnsigned(capacity)) return false;
    this.flushCollection();
    this.#capacity = capacity;
    this.#increment = capacity || DEFAULT_INCREMENT;
    return true;
  }

  getCount(): number {
    return this.#members.length;
  }

  getCapacity(): number {
    return this.#capacity;
  }

  getCapacityIncrement(): number {
    return this.#increment;
  }

  /**
   * Sets the step by which the capacity grows, and returns the new step. An `increment` of 0 selects the default, 16.
   */
  setCapacityIncrement(increment: number): number {
    if (isUnsigned(increment)) this.#increment = increment || DEFAULT_INCREMENT;
    return this.#increment;
  }

  /**
   * Raises the capacity to `newCapacity`, rounded up to a multiple of the increment, and returns the resulting
   * capacity. The capacity never shrinks, and an invalid argument leaves it unchanged.
   */
  ensureCapacity(newCapacity: number): number {
    const rounded = Math.ceil(newCapacity / this.#increment) * this.#increment;
    if (newCapacity > this.#capacity && isUnsigned(rounded)) this.#capacity = rounded;
    return this.#capacity;
  }

  /** Removes and releases every member. The capacity does not change. */
  flushCollection(): void {
    this.haveUpdated();
    for (const member of this.#members.splice(0)) member[DROP_HOLD]();
  }

  /**
   * Returns a deep copy, which the caller releases. Each nested collection is copied once, so the copy has the same
   * structure as the original, cycles included. Objects that are not collections are shared. The copy has the class of
   * the original; see `emptyCopy`. Unlike Apple's method, this one takes no argument.
   */
  copyCollection(): this {
    const copies = new Map<OSObject, OSCollection>();
    const copyOf: MemberCopier = <M extends OSObject>(member: M) => {
      if (!(member instanceof OSCollection)) return member;
      if (!copies.has(member)) {
        const copy = member.emptyCopy();
        copies.set(member, copy);
        copy.copyMembers(member, copyOf);
      }
      return copies.get(member) as OSObject as M;
    };
    try {
      const result = copyOf(this);
      result.retain();
      return result;
    } finally {
      for (const copy of copies.values()) copy.release();
    }
  }

  override free(): void {
    super.free();
    this.flushCollection();
  }

  /**
   * Yields each member, or each key of a dictionary. Throws `ERR_COLLECTION_CHANGED` if the collection changes during
   * the iteration.
   */
  *[Symbol.iterator](): IterableIterator<T> {
    const stamp = this.#stamp;
    for (const member of this.#members) {
      yield member;
      if (stamp !== this.#stamp) throw changedDuringIteration();
    }
  }

  /** @internal */
  [PRINT](depth: number | null, options: PrintOptions): string {
    const label = printValue(this, String(this.getCount()));
    return printContainer(this, label, this[PRINTED_CONTENTS](), depth, options);
  }

  /** Records that the collection has changed, which invalidates its iterators. */
  protected haveUpdated(): void {
    this.#stamp++;
  }

  /**
   * Creates the empty collection that `copyCollection` then fills. The caller releases it. A subclass overrides this
   * method if its constructor takes arguments, or if it has settings that the copy needs.
   */
  protected emptyCopy(): this {
    const copy = instantiate(this) as this;
    copy.initWithCapacity(this.getCount());
    return copy;
  }

  /**
   * Fills this new copy from `source`, passing each object through `copyOf`. A subclass overrides this method if it
   * holds objects other than its members.
   */
  protected copyMembers(source: this, copyOf: MemberCopier): void {
    for (const member of source.#members) this.insertMember(this.getCount(), copyOf(member));
  }

  /** @internal Returns the value that `console.log` shows as the collection's contents. */
  protected [PRINTED_CONTENTS](): object {
    return this.#members;
  }

  /**
   * @internal Validates the arguments of an `initWith…` call, and then empties the collection and sets its capacity. A
   * capacity of 0 means the number of objects.
   */
  protected [INIT_FOR](objects: unknown, capacity: number): objects is readonly OSObject[] {
    if (!Array.isArray(objects) || (capacity !== 0 && capacity < objects.length)) return false;
    for (const object of objects) if (!(object instanceof OSObject) || object.getRetainCount() === 0) return false;
    return this.initWithCapacity(capacity === 0 ? objects.length : capacity);
  }

  /** Returns the member at `index` without retaining it, or null if the index is out of range. */
  protected memberAt(index: number): T | null {
    return isUnsigned(index) ? (this.#members[index] ?? null) : null;
  }

  /**
   * Retains `member` and inserts it at an index from 0 to the count. Returns false for any other index, or for null.
   */
  protected insertMember(index: number, member: T | null | undefined): boolean {
    if (!(member instanceof OSObject) || !isUnsigned(index) || index > this.#members.length) return false;
    assertLive(this, 'add to');
    member[HOLD]();
    this.ensureCapacity(this.#members.length + 1);
    this.#members.splice(index, 0, member);
    this.haveUpdated();
    return true;
  }

  /** Retains the new member and releases the old one. Does nothing if `member` is null or the index is out of range. */
  protected replaceMember(index: number, member: T | null): void {
    const old = this.memberAt(index);
    if (old === null || !(member instanceof OSObject)) return;
    member[HOLD]();
    this.#members[index] = member;
    this.haveUpdated();
    old[DROP_HOLD]();
  }

  /** Removes and releases the member at `index`; later members move down. Does nothing if the index is out of range. */
  protected removeMember(index: number): void {
    const old = this.memberAt(index);
    if (old === null) return;
    this.#members.splice(index, 1);
    this.haveUpdated();
    old[DROP_HOLD]();
  }

  /**
   * @internal Whether the two collections have the same count and `matches` is true for every member. A pair of
   * collections that is already being compared counts as equal, which stops the recursion at a cycle.
   */
  protected [MATCHES_EACH](other: OSCollection, matches: (member: T, index: number) => boolean): boolean {
    if (other === this || this.#comparing.includes(other)) return true;
    this.#comparing.push(other);
    try {
      return this.getCount() === other.getCount() && this.#members.every(matches);
    } finally {
      this.#comparing.pop();
    }
  }

  /** @internal Whether the two collections have equal members in the same order. */
  protected [MATCHES_IN_ORDER](other: OSCollection): boolean {
    return this[MATCHES_EACH](other, (member, index) => member.isEqualTo(other.memberAt(index)));
  }
}

type CollectionClass = new () => OSCollection;

/**
 * Creates an instance of the collection's own class. If that class's constructor takes arguments, it uses the nearest
 * concrete ancestor whose constructor takes none.
 */
function instantiate(collection: OSCollection): OSCollection {
  let type: object = collection.constructor;
  while ((type as CollectionClass).length > 0) type = Object.getPrototypeOf(type);
  if (type !== OSCollection) return new (type as CollectionClass)();
  const cause = `Cannot copy this ${collection.getMetaClass().getClassName()}, whose constructor takes arguments`;
  throw failure('ERR_METHOD_NOT_IMPLEMENTED', cause, 'Override emptyCopy().');
}
