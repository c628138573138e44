import { checkUnsigned, isUnsigned } from '../base/checks.js';
import { INIT_FOR, MATCHES_IN_ORDER, MEMBERS } from './internals.js';
import { OSCollection } from './OSCollection.js';
import { initialized, type OSObject } from './OSObject.js';
import type { OSSerialize } from './OSSerialize.js';
import { addList } from './xml.js';

/** A list of objects, which it retains. The caller releases what a factory returns. */
export class OSArray<T extends OSObject = OSObject> extends OSCollection<T> {
  static withCapacity<T extends OSObject = OSObject>(capacity: number): OSArray<T> {
    checkUnsigned('capacity', capacity);
    const array = new OSArray<T>();
    array.initWithCapacity(capacity);
    return array;
  }

  /** Null if an element is null, or if a capacity other than 0 is too small. */
  static withObjects<T extends OSObject = OSObject>(
    objects: readonly (T | null)[] | null,
    capacity = 0,
  ): OSArray<T> | null {
    const array = new OSArray<T>();
    return initialized(array, array.initWithObjects(objects, capacity));
  }

  /** A shallow copy: both arrays hold the same objects. */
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

  /** Where this very object next occurs, at or after `index`, or -1. */
  getNextIndexOfObject(object: T | null, index: number): number {
    return object !== null && isUnsigned(index) ? this[MEMBERS].indexOf(object, index) : -1;
  }

  /** Appends the object, or inserts it at an index from 0 to the count. */
  setObject(object: T | null): boolean;
  setObject(index: number, object: T | null): boolean;
  setObject(first: number | T | null, second?: T | null): boolean {
    return typeof first === 'number' ? this.insertMember(first, second) : this.insertMember(this.getCount(), first);
  }

  /** Appends the other array's objects. */
  merge(other: OSArray<T> | null): boolean {
    return other instanceof OSArray && [...other].every((object) => this.setObject(object));
  }

  /** Ignores null, and an index that holds nothing. */
  replaceObject(index: number, object: T | null): void {
    this.replaceMember(index, object);
  }

  /** Closes the gap. Ignores an index that holds nothing. */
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
