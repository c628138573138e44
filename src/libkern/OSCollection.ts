import { isUnsigned } from '../base/checks.js';
import { failure } from '../base/errors.js';
import {
  CHANGE_STAMP,
  HOLD,
  INIT_FOR,
  LET_GO,
  MATCHES_EACH,
  MATCHES_IN_ORDER,
  MEMBERS,
  PRINTED_CONTENTS,
} from './internals.js';
import { changedDuringIteration } from './OSIterator.js';
import { assertLive, OSObject } from './OSObject.js';
import { PRINT, type PrintOptions, printContainer, printValue } from './printing.js';

const DEFAULT_INCREMENT = 16;

/** Gives what stands for a member in a deep copy: a copy of a collection, and any other object itself. */
export type MemberCopier = <M extends OSObject>(member: M) => M;

/**
 * The base of the containers. It keeps the list that an iterator walks: the members, or a dictionary's keys.
 * A collection retains what is put in and releases what is taken out. What a getter returns is only lent.
 * A subclass builds its own methods on `insertMember` and its siblings, and so can be iterated, copied and freed.
 */
export abstract class OSCollection<T extends OSObject = OSObject> extends OSObject {
  readonly #members: T[] = [];
  /** The collections that this one is being compared with further up the stack. */
  readonly #comparing: OSCollection[] = [];
  #capacity = 0;
  #increment = DEFAULT_INCREMENT;
  #stamp = 0;

  /** @internal The list itself, not a copy. */
  get [MEMBERS](): readonly T[] {
    return this.#members;
  }

  /** @internal Differs after every change. */
  get [CHANGE_STAMP](): number {
    return this.#stamp;
  }

  /** Empties the collection. The capacity is also the first growth increment, unless it is 0. */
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

  /** Returns the new increment: 16 in place of 0. */
  setCapacityIncrement(increment: number): number {
    if (isUnsigned(increment)) this.#increment = increment || DEFAULT_INCREMENT;
    return this.#increment;
  }

  /** Grows to a multiple of the increment, and never shrinks. Returns the capacity, the old one after a failure. */
  ensureCapacity(newCapacity: number): number {
    const rounded = Math.ceil(newCapacity / this.#increment) * this.#increment;
    if (newCapacity > this.#capacity && isUnsigned(rounded)) this.#capacity = rounded;
    return this.#capacity;
  }

  /** Removes and releases everything. The capacity stays. */
  flushCollection(): void {
    this.haveUpdated();
    for (const member of this.#members.splice(0)) member[LET_GO]();
  }

  /**
   * A copy, which the caller releases. Nested collections are copied too, each once, so the copy has the shape of the
   * original even where that has cycles. Other objects are shared.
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

  /** Yields what an OSCollectionIterator would, but throws if the collection changes meanwhile. */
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

  /** Invalidates the iterators. */
  protected haveUpdated(): void {
    this.#stamp++;
  }

  /**
   * The first step of a copy: an empty collection like this one, which the caller releases. A subclass overrides it if
   * its constructor takes arguments, or if it has settings to pass on.
   */
  protected emptyCopy(): this {
    const copy = instantiate(this) as this;
    copy.initWithCapacity(this.getCount());
    return copy;
  }

  /** The second step, on the copy. A subclass overrides it if it holds objects other than its members. */
  protected copyMembers(source: this, copyOf: MemberCopier): void {
    for (const member of source.#members) this.insertMember(this.getCount(), copyOf(member));
  }

  /** @internal What `console.log` shows inside the collection. */
  protected [PRINTED_CONTENTS](): object {
    return this.#members;
  }

  /** @internal Checks the arguments of an `initWith…` call, and makes room. A capacity of 0 means "just enough". */
  protected [INIT_FOR](objects: unknown, capacity: number): objects is readonly OSObject[] {
    if (!Array.isArray(objects) || (capacity !== 0 && capacity < objects.length)) return false;
    for (const object of objects) if (!(object instanceof OSObject) || object.getRetainCount() === 0) return false;
    return this.initWithCapacity(capacity === 0 ? objects.length : capacity);
  }

  /** Null for an index that holds nothing. */
  protected memberAt(index: number): T | null {
    return isUnsigned(index) ? (this.#members[index] ?? null) : null;
  }

  /** Retains an object, and puts it at an index from 0 to the count. False for any other index, and for null. */
  protected insertMember(index: number, member: T | null | undefined): boolean {
    if (!(member instanceof OSObject) || !isUnsigned(index) || index > this.#members.length) return false;
    assertLive(this, 'add to');
    member[HOLD]();
    this.ensureCapacity(this.#members.length + 1);
    this.#members.splice(index, 0, member);
    this.haveUpdated();
    return true;
  }

  /** Retains the new member and releases the old. Ignores null, and an index that holds nothing. */
  protected replaceMember(index: number, member: T | null): void {
    const old = this.memberAt(index);
    if (old === null || !(member instanceof OSObject)) return;
    member[HOLD]();
    this.#members[index] = member;
    this.haveUpdated();
    old[LET_GO]();
  }

  /** Releases a member, and closes the gap. Ignores an index that holds nothing. */
  protected removeMember(index: number): void {
    const old = this.memberAt(index);
    if (old === null) return;
    this.#members.splice(index, 1);
    this.haveUpdated();
    old[LET_GO]();
  }

  /** @internal Equal counts, and `matches` for every member. A cycle counts as equal where it closes. */
  protected [MATCHES_EACH](other: OSCollection, matches: (member: T, index: number) => boolean): boolean {
    if (other === this || this.#comparing.includes(other)) return true;
    this.#comparing.push(other);
    try {
      return this.getCount() === other.getCount() && this.#members.every(matches);
    } finally {
      this.#comparing.pop();
    }
  }

  /** @internal Equal members at equal indexes. */
  protected [MATCHES_IN_ORDER](other: OSCollection): boolean {
    return this[MATCHES_EACH](other, (member, index) => member.isEqualTo(other.memberAt(index)));
  }
}

type CollectionClass = new () => OSCollection;

/**
 * A new instance of a collection's own class or, where that constructor wants arguments, of the nearest concrete
 * ancestor whose constructor does not.
 */
function instantiate(collection: OSCollection): OSCollection {
  let type: object = collection.constructor;
  while ((type as CollectionClass).length > 0) type = Object.getPrototypeOf(type);
  if (type !== OSCollection) return new (type as CollectionClass)();
  const cause = `Cannot copy this ${collection.getMetaClass().getClassName()}, whose constructor takes arguments`;
  throw failure('ERR_METHOD_NOT_IMPLEMENTED', cause, 'Override emptyCopy().');
}
