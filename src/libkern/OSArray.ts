import { checkUnsigned, isUnsigned } from '../base/checks.js';
import { INIT_FOR, MATCHES_IN_ORDER, MEMBERS } from './internals.js';
import { OSCollection } from './OSCollection.js';
import { initialized, type OSObject } from './OSObject.js';
import type { OSSerialize } from './OSSerialize.js';
import { addList } from './xml.js';

/** An ordered list of objects. The array retains its members. The caller releases the result of a `with…` method. */
export class OSArray<T extends OSObject = OSObject> extends OSCollection<T> {
  static withCapacity<T extends OSObject = OSObject>(capacity: number): OSArray<T> {
    checkUnsigned('capacity', capacity);
    const array = new OSArray<T>();
    array.initWithCapacity(capacity);
    return array;
  }

  /** Creates an array of the objects. Returns null if one of them is null, or if a nonzero `capacity` is too small. */
  static withObjects<T extends OSObject = OSObject>(
    objects: readonly (T | null)[] | null,
    capacity = 0,
  ): OSArray<T> | null {
    const array = new OSArray<T>();
    return initialized(array, array.initWithObjects(objects, capacity));
  }

  /** Creates a shallow copy of `source`: both arrays hold the same objects. */
  static withArray<T extends OSObject = OSObject>(source: OSArray<T> | null, capacity = 0): OSArray<T> | null {
    const array = new OSArray<T>();
    return initialized(array, array.initWithArray(source, capacity));
  }

  initWithObjects(objects: readonly (T | null)[] | null, capacity = 0): boolean {
    return this[INIT_FOR](objects, capacity) && objects.every((object) => this.setObject(object));
  }

  initWithArray(source: OSArray<T> | null, capacity = 0): boolean {
    return source instanceof OSArray && source !== this && this.initWithObjects(source[MEMBERS], capacity);
  }

  getObject(index: number): T | null {
    return this.memberAt(index);
  }

  getLastObject(): T | null {
    return this.memberAt(this.getCount() - 1);
  }

  /** Returns the first index at or after `index` that holds this exact object, or -1 (Apple returns 0xffffffff). */
  getNextIndexOfObject(object: T | null, index: number): number {
    return object !== null && isUnsigned(index) ? this[MEMBERS].indexOf(object, index) : -1;
  }

  /** Appends the object, or inserts it at an index from 0 to the count. */
  setObject(object: T | null): boolean;
  setObject(index: number, object: T | null): boolean;
  setObject(first: number | T | null, second?: T | null): boolean {
    return typeof first === 'number' ? this.insertMember(first, second) : this.insertMember(this.getCount(), first);
  }

  /** Appends all the objects of `other` to this array. */
  merge(other: OSArray<T> | null): boolean {
    return other instanceof OSArray && [...other].every((object) => this.setObject(object));
  }

  /** Replaces the object at `index`. Does nothing if `object` is null or the index is out of range. */
  replaceObject(index: number, object: T | null): void {
    this.replaceMember(index, object);
  }

  /** Removes and releases the object at `index`; later objects move down. Does nothing if the index is out of range. */
  removeObject(index: number): void {
    this.removeMember(index);
  }

  /** Whether `other` is an array with equal objects in the same order. */
  override isEqualTo(other: OSObject | null): boolean {
    return other instanceof OSArray && this[MATCHES_IN_ORDER](other);
  }

  override serialize(serializer: OSSerialize): boolean {
    return addList(serializer, this, 'array');
  }
}
