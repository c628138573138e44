import { checkUnsigned } from '../base/checks.js';
import { INIT_FOR, MATCHES_EACH, MEMBERS } from './internals.js';
import { OSArray } from './OSArray.js';
import { OSCollection } from './OSCollection.js';
import { initialized, type OSObject } from './OSObject.js';
import type { OSSerialize } from './OSSerialize.js';
import { addList } from './xml.js';

/** A set that holds each object at most once, by identity. The caller releases the result of a `with…` method. */
export class OSSet<T extends OSObject = OSObject> extends OSCollection<T> {
  static withCapacity<T extends OSObject = OSObject>(capacity: number): OSSet<T> {
    checkUnsigned('capacity', capacity);
    const set = new OSSet<T>();
    set.initWithCapacity(capacity);
    return set;
  }

  /**
   * Creates a set of the objects, ignoring duplicates. Returns null if one of them is null, or if a nonzero `capacity`
   * is too small.
   */
  static withObjects<T extends OSObject = OSObject>(
    objects: readonly (T | null)[] | null,
    capacity = 0,
  ): OSSet<T> | null {
    const set = new OSSet<T>();
    return initialized(set, set.initWithObjects(objects, capacity));
  }

  static withArray<T extends OSObject = OSObject>(source: OSArray<T> | null, capacity = 0): OSSet<T> | null {
    return OSSet.withObjects(source?.[MEMBERS] ?? null, capacity);
  }

  static withSet<T extends OSObject = OSObject>(source: OSSet<T> | null, capacity = 0): OSSet<T> | null {
    return OSSet.withObjects(source?.[MEMBERS] ?? null, capacity);
  }

  initWithObjects(objects: readonly (T | null)[] | null, capacity = 0): boolean {
    if (!this[INIT_FOR](objects, capacity)) return false;
    for (const object of objects) this.setObject(object);
    return true;
  }

  /** Retains the object and adds it to the set. Returns false if it is already a member. */
  setObject(object: T | null): boolean {
    return !this.member(object) && this.insertMember(this.getCount(), object);
  }

  /** Adds each object of `other` that is not yet a member. */
  merge(other: OSArray<T> | OSSet<T> | null): boolean {
    if (!(other instanceof OSArray || other instanceof OSSet)) return false;
    for (const object of other) this.setObject(object);
    return true;
  }

  removeObject(object: T | null): void {
    this.removeMember(this.#indexOf(object));
  }

  containsObject(object: T | null): boolean {
    return this.member(object);
  }

  member(object: T | null): boolean {
    return this.#indexOf(object) >= 0;
  }

  getAnyObject(): T | null {
    return this.memberAt(0);
  }

  /** Whether `other` is a set with the same members, compared by identity. */
  override isEqualTo(other: OSObject | null): boolean {
    return other instanceof OSSet && this[MATCHES_EACH](other, (member) => other.member(member));
  }

  override serialize(serializer: OSSerialize): boolean {
    return addList(serializer, this, 'set');
  }

  protected override emptyCopy(): this {
    const copy = super.emptyCopy();
    copy.initWithCapacity(this.getCapacity());
    return copy;
  }

  #indexOf(object: T | null): number {
    return object === null ? -1 : this[MEMBERS].indexOf(object);
  }
}
