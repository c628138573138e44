import { checkUnsigned } from '../base/checks.js';
import { textOf } from './c-string.js';
import { DROP_HOLD, HOLD, INIT_FOR, MATCHES_EACH, MEMBERS, PRINTED_CONTENTS } from './internals.js';
import { type MemberCopier, OSCollection } from './OSCollection.js';
import { assertLive, consume, initialized, OSObject } from './OSObject.js';
import type { OSSerialize } from './OSSerialize.js';
import { OSString } from './OSString.js';
import { OSSymbol } from './OSSymbol.js';
import { addElement, addText } from './xml.js';

/** A dictionary key: a JavaScript string, an OSString or an OSSymbol. */
export type OSDictionaryKey = string | OSString;

function keyText(key: unknown): string | null {
  if (key instanceof OSString) return key.getCStringNoCopy();
  return typeof key === 'string' ? textOf(key) : null;
}

/**
 * A map from OSSymbol keys to objects, in insertion order. The dictionary retains its keys and its objects. `for…of`
 * yields the keys, and `entries()` yields pairs. The caller releases the result of a `with…` method.
 */
export class OSDictionary<T extends OSObject = OSObject> extends OSCollection<OSSymbol> {
  readonly #values = new Map<string | null, T>();

  static withCapacity<T extends OSObject = OSObject>(capacity: number): OSDictionary<T> {
    checkUnsigned('capacity', capacity);
    const dictionary = new OSDictionary<T>();
    dictionary.initWithCapacity(capacity);
    return dictionary;
  }

  /**
   * Creates a dictionary from parallel lists of objects and keys. Returns null if an object or its key is missing, or
   * if a nonzero `capacity` is too small.
   */
  static withObjects<T extends OSObject = OSObject>(
    objects: readonly (T | null)[] | null,
    keys: readonly OSDictionaryKey[] | null,
    capacity = 0,
  ): OSDictionary<T> | null {
    const dictionary = new OSDictionary<T>();
    return initialized(dictionary, dictionary.initWithObjects(objects, keys, capacity));
  }

  /** Creates a shallow copy of `source`: both dictionaries hold the same objects. */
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

  /** Retains `object` and stores it under `key`. An existing key keeps its position, and its old object is released. */
  setObject(key: OSDictionaryKey | null, object: T | null): boolean {
    const text = keyText(key);
    if (text === null || !(object instanceof OSObject)) return false;
    assertLive(this, 'add to');
    object[HOLD]();
    const old = this.#values.get(text);
    this.#values.set(text, object);
    this.haveUpdated();
    if (old === undefined) consume(OSSymbol.withCString(text), (symbol) => this.insertMember(this.getCount(), symbol));
    else old[DROP_HOLD]();
    return true;
  }

  removeObject(key: OSDictionaryKey | null): void {
    const text = keyText(key);
    const old = this.#values.get(text);
    if (old === undefined) return;
    this.#values.delete(text);
    this.removeMember(this[MEMBERS].findIndex((symbol) => symbol.getCStringNoCopy() === text));
    old[DROP_HOLD]();
  }

  /** Copies every entry of `other` into this dictionary, replacing entries that have the same key. */
  merge(other: OSDictionary<T> | null): boolean {
    if (!(other instanceof OSDictionary)) return false;
    return [...other.#values].every(([key, object]) => this.setObject(key, object));
  }

  /**
   * Yields each key, as a string, with its object. Throws `ERR_COLLECTION_CHANGED` if the dictionary changes during the
   * iteration.
   */
  *entries(): IterableIterator<[string, T]> {
    for (const key of this) yield [key.getCStringNoCopy(), this.getObject(key) as T];
  }

  override flushCollection(): void {
    const objects = [...this.#values.values()];
    this.#values.clear();
    super.flushCollection();
    for (const object of objects) object[DROP_HOLD]();
  }

  /**
   * Whether `other` is a dictionary with the same keys and equal objects, in any order. If `keys` is given, only those
   * keys are compared.
   */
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
