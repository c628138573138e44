import { checkUnsigned } from '../base/checks.js';
import { textOf } from './c-string.js';
import { HOLD, INIT_FOR, LET_GO, MATCHES_EACH, MEMBERS, PRINTED_CONTENTS } from './internals.js';
import { type MemberCopier, OSCollection } from './OSCollection.js';
import { assertLive, consume, initialized, OSObject } from './OSObject.js';
import type { OSSerialize } from './OSSerialize.js';
import { OSString } from './OSString.js';
import { OSSymbol } from './OSSymbol.js';
import { addElement, addText } from './xml.js';

/** A key in any of its three forms: C string, OSString or OSSymbol. */
export type OSDictionaryKey = string | OSString;

function keyText(key: unknown): string | null {
  if (key instanceof OSString) return key.getCStringNoCopy();
  return typeof key === 'string' ? textOf(key) : null;
}

/**
 * Maps symbols to objects, retains both, and keeps the order of insertion. Iterating gives the keys, and `entries`
 * gives pairs. The caller releases what a factory returns.
 */
export class OSDictionary<T extends OSObject = OSObject> extends OSCollection<OSSymbol> {
  readonly #values = new Map<string | null, T>();

  static withCapacity<T extends OSObject = OSObject>(capacity: number): OSDictionary<T> {
    checkUnsigned('capacity', capacity);
    const dictionary = new OSDictionary<T>();
    dictionary.initWithCapacity(capacity);
    return dictionary;
  }

  /** Null unless each object has a key, or if a capacity other than 0 is too small. */
  static withObjects<T extends OSObject = OSObject>(
    objects: readonly (T | null)[] | null,
    keys: readonly OSDictionaryKey[] | null,
    capacity = 0,
  ): OSDictionary<T> | null {
    const dictionary = new OSDictionary<T>();
    return initialized(dictionary, dictionary.initWithObjects(objects, keys, capacity));
  }

  /** A shallow copy: both dictionaries hold the same objects. */
  static withDictionary<T extends OSObject = OSObject>(
    source: OSDictionary<T> | null,
    capacity = 0,
  ): OSDictionary<T> | null {
    const dictionary = new OSDictionary<T>();
    return initialized(dictionary, dictionary.initWithDictionary(source, capacity));
  }

  initWithObjects(
    objects: readonly (T | null)[] | null,
    keys: readonly OSDictionaryKey[] | null,
    capacity = 0,
  ): boolean {
    if (!keys || keys.length !== objects?.length || !this[INIT_FOR](objects, capacity)) return false;
    return objects.every((object, index) => this.setObject(keys[index], object));
  }

  initWithDictionary(source: OSDictionary<T> | null, capacity = 0): boolean {
    if (!(source instanceof OSDictionary) || source === this) return false;
    return this.initWithObjects([...source.#values.values()], source[MEMBERS], capacity);
  }

  getObject(key: OSDictionaryKey | null): T | null {
    return this.#values.get(keyText(key)) ?? null;
  }

  /** A key that is already there keeps its position, and its old object is released. */
  setObject(key: OSDictionaryKey | null, object: T | null): boolean {
    const text = keyText(key);
    if (text === null || !(object instanceof OSObject)) return false;
    assertLive(this, 'add to');
    object[HOLD]();
    const old = this.#values.get(text);
    this.#values.set(text, object);
    this.haveUpdated();
    if (old === undefined) consume(OSSymbol.withCString(text), (symbol) => this.insertMember(this.getCount(), symbol));
    else old[LET_GO]();
    return true;
  }

  removeObject(key: OSDictionaryKey | null): void {
    const text = keyText(key);
    const old = this.#values.get(text);
    if (old === undefined) return;
    this.#values.delete(text);
    this.removeMember(this[MEMBERS].findIndex((symbol) => symbol.getCStringNoCopy() === text));
    old[LET_GO]();
  }

  /** Sets each of the other dictionary's entries in this one. */
  merge(other: OSDictionary<T> | null): boolean {
    if (!(other instanceof OSDictionary)) return false;
    return [...other.#values].every(([key, object]) => this.setObject(key, object));
  }

  /** Yields each key, as text, with its object. Throws if the dictionary changes meanwhile. */
  *entries(): IterableIterator<[string, T]> {
    for (const key of this) yield [key.getCStringNoCopy(), this.getObject(key) as T];
  }

  override flushCollection(): void {
    const objects = [...this.#values.values()];
    this.#values.clear();
    super.flushCollection();
    for (const object of objects) object[LET_GO]();
  }

  /** Whether `other` is a dictionary with equal objects under the same keys, or just under `keys`, in any order. */
  override isEqualTo(other: OSObject | null, keys?: OSCollection): boolean {
    if (!(other instanceof OSDictionary)) return false;
    const agree = (key: OSObject) =>
      key instanceof OSString && (this.getObject(key)?.isEqualTo(other.getObject(key)) ?? false);
    return keys ? keys[MEMBERS].every(agree) : this[MATCHES_EACH](other, agree);
  }

  override serialize(serializer: OSSerialize): boolean {
    return addElement(serializer, this, 'dict', () =>
      [...this.entries()].every(
        ([key, object]) =>
          serializer.addString('<key>') &&
          addText(serializer, key) &&
          serializer.addXMLEndTag('key') &&
          object.serialize(serializer),
      ),
    );
  }

  protected override copyMembers(source: this, copyOf: MemberCopier): void {
    for (const [key, object] of source.#values) this.setObject(key, copyOf(object));
  }

  /** @internal */
  protected override [PRINTED_CONTENTS](): object {
    return Object.fromEntries(this.entries());
  }
}
