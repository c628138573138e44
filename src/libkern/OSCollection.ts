import { isUnsigned } from '../base/checks.js';
import { changedDuringIteration } from './OSIterator.js';
import { OSObject } from './OSObject.js';
import type { OSSerialize } from './OSSerialize.js';
import { PRINT, type PrintOptions, printContainer, printValue } from './printing.js';

const DEFAULT_INCREMENT = 16;

/** Gives what stands for a member in a deep copy: a copy of a collection, and any other object itself. */
export type MemberCopier = <M extends OSObject>(member: M) => M;

/**
 * The base of the containers. It keeps the list that an iterator walks: the members, or a dictionary's keys.
 * A collection retains what is put in and releases what is taken out. What a getter returns is only lent.
 */
export abstract class OSCollection<T extends OSObject = OSObject> extends OSObject {
  readonly #members: T[] = [];
  /** The collections that this one is being compared with further up the stack. */
  readonly #comparing: OSCollection[] = [];
  #capacity = 0;
  #increment = DEFAULT_INCREMENT;
  #stamp = 0;

  /** @internal */
  get memberList(): readonly T[] {
    return this.#members;
  }

  /** @internal Differs after every change. */
  get updateStamp(): number {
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
    for (const member of this.#members.splice(0)) member.taggedRelease();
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
    const result = copyOf(this);
    for (const copy of copies.values()) if (copy !== result) copy.release();
    return result;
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
    return printContainer(this, label, this.printedContents(), depth, options);
  }

  /** Invalidates the iterators. */
  protected haveUpdated(): void {
    this.#stamp++;
  }

  /** @internal */
  protected abstract emptyCopy(): OSCollection<T>;

  /** @internal */
  protected copyMembers(source: this, copyOf: MemberCopier): void {
    for (const member of source.#members) this.insertMember(this.getCount(), copyOf(member));
  }

  /** @internal */
  protected printedContents(): object {
    return this.#members;
  }

  /** @internal Checks the arguments of an `initWith…` call, and makes room. A capacity of 0 means "just enough". */
  protected initForObjects(objects: unknown, capacity: number): objects is readonly OSObject[] {
    if (!Array.isArray(objects) || (capacity !== 0 && capacity < objects.length)) return false;
    for (const object of objects) if (!(object instanceof OSObject) || object.getRetainCount() === 0) return false;
    return this.initWithCapacity(capacity === 0 ? objects.length : capacity);
  }

  /** @internal */
  protected memberAt(index: number): T | null {
    return isUnsigned(index) ? (this.#members[index] ?? null) : null;
  }

  /** @internal */
  protected insertMember(index: number, member: T | null | undefined): boolean {
    if (!(member instanceof OSObject) || !isUnsigned(index) || index > this.#members.length) return false;
    this.assertLive('add to');
    member.taggedRetain();
    this.ensureCapacity(this.#members.length + 1);
    this.#members.splice(index, 0, member);
    this.haveUpdated();
    return true;
  }

  /** @internal */
  protected replaceMember(index: number, member: T | null): void {
    const old = this.memberAt(index);
    if (old === null || !(member instanceof OSObject)) return;
    member.taggedRetain();
    this.#members[index] = member;
    this.haveUpdated();
    old.taggedRelease();
  }

  /** @internal */
  protected removeMember(index: number): void {
    const old = this.memberAt(index);
    if (old === null) return;
    this.#members.splice(index, 1);
    this.haveUpdated();
    old.taggedRelease();
  }

  /** @internal Equal counts, and `matches` for every member. A cycle counts as equal where it closes. */
  protected matchesEach(other: OSCollection, matches: (member: T, index: number) => boolean): boolean {
    if (other === this || this.#comparing.includes(other)) return true;
    this.#comparing.push(other);
    try {
      return this.getCount() === other.getCount() && this.#members.every(matches);
    } finally {
      this.#comparing.pop();
    }
  }

  /** @internal */
  protected matchesInOrder(other: OSCollection): boolean {
    return this.matchesEach(other, (member, index) => member.isEqualTo(other.memberAt(index)));
  }

  /** @internal */
  protected serializeMembers(serializer: OSSerialize, tag: string): boolean {
    return serializer.addElement(this, tag, () => this.#members.every((member) => member.serialize(serializer)));
  }
}
