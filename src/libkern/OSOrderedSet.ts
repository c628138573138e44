import { checkUnsigned } from '../base/checks.js';
import { MATCHES_IN_ORDER, MEMBERS } from './internals.js';
import { OSCollection } from './OSCollection.js';
import { OSObject } from './OSObject.js';

/**
 * Compares two members of an ordered set. A positive result puts `first` before `second`, and a negative result puts it
 * after, which is the opposite of `Array.prototype.sort`. `second` is null only in a call from `orderObject`.
 */
export type OSOrderFunction<T extends OSObject = OSObject, C = unknown> = (
  first: T,
  second: T | null,
  context: C,
) => number;

/** An ordered list that holds each object at most once, compared by identity. It can sort objects as they are added. */
export class OSOrderedSet<T extends OSObject = OSObject> extends OSCollection<T> {
  #order: OSOrderFunction<T, never> | null = null;
  #context: unknown = null;

  /** Creates an empty set, which the caller releases. `context` is passed to `order`, and is not retained. */
  static withCapacity<T extends OSObject = OSObject, C = unknown>(
    capacity: number,
    order: OSOrderFunction<T, C> | null = null,
    context?: C,
  ): OSOrderedSet<T> {
    checkUnsigned('capacity', capacity);
    const set = new OSOrderedSet<T>();
    set.initWithCapacity(capacity, order, context);
    return set;
  }

  override initWithCapacity<C>(capacity: number, order: OSOrderFunction<T, C> | null = null, context?: C): boolean {
    if (!super.initWithCapacity(capacity)) return false;
    this.#order = order;
    this.#context = context ?? null;
    return true;
  }

  /**
   * Adds the object at the given index, or else in sorted order after any objects that sort equal to it. Returns false
   * if the object is already a member.
   */
  setObject(object: T | null): boolean;
  setObject(index: number, object: T | null): boolean;
  setObject(first: number | T | null, second: T | null = null): boolean {
    if (typeof first === 'number') return !this.member(second) && this.insertMember(first, second);
    if (!(first instanceof OSObject)) return false;
    const follower = this[MEMBERS].findIndex((member) => this.#compare(member, first) < 0);
    return this.setObject(follower < 0 ? this.getCount() : follower, first);
  }

  setFirstObject(object: T | null): boolean {
    return this.setObject(0, object);
  }

  setLastObject(object: T | null): boolean {
    return this.setObject(this.getCount(), object);
  }

  removeObject(object: T | null): void {
    if (object !== null) this.removeMember(this[MEMBERS].indexOf(object));
  }

  containsObject(object: T | null): boolean {
    return this.member(object);
  }

  member(object: T | null): boolean {
    return object !== null && this[MEMBERS].includes(object);
  }

  getObject(index: number): T | null {
    return this.memberAt(index);
  }

  getFirstObject(): T | null {
    return this.memberAt(0);
  }

  getLastObject(): T | null {
    return this.memberAt(this.getCount() - 1);
  }

  /**
   * Calls the order function with `object` and null, and returns the result. Returns 0 if there is no order function.
   */
  orderObject(object: T): number {
    return this.#compare(object, null);
  }

  getOrderingRef(): unknown {
    return this.#context;
  }

  /** Whether `other` is an ordered set with equal objects in the same order. */
  override isEqualTo(other: OSObject | null): boolean {
    return other instanceof OSOrderedSet && this[MATCHES_IN_ORDER](other);
  }

  protected override emptyCopy(): this {
    const copy = super.emptyCopy();
    copy.initWithCapacity(this.getCapacity(), this.#order, this.#context as never);
    return copy;
  }

  #compare(first: T, second: T | null): number {
    return this.#order?.(first, second, this.#context as never) ?? 0;
  }
}
