import { CHANGE_STAMP, MEMBERS } from './internals.js';
import { OSCollection } from './OSCollection.js';
import { OSIterator } from './OSIterator.js';
import { initialized, type OSObject } from './OSObject.js';

/** Walks a collection, which it retains. A change to the collection after the first use invalidates it. */
export class OSCollectionIterator<T extends OSObject = OSObject> extends OSIterator<T> {
  #collection: OSCollection<T> | null = null;
  /** The collection's stamp at the first use. */
  #stamp: number | null = null;
  #index = 0;

  /** The caller releases the iterator. */
  static withCollection<T extends OSObject>(collection: OSCollection<T>): OSCollectionIterator<T>;
  static withCollection<T extends OSObject>(collection: OSCollection<T> | null): OSCollectionIterator<T> | null;
  static withCollection<T extends OSObject>(collection: OSCollection<T> | null): OSCollectionIterator<T> | null {
    const iterator = new OSCollectionIterator<T>();
    return initialized(iterator, iterator.initWithCollection(collection));
  }

  initWithCollection(collection: OSCollection<T> | null): boolean {
    if (!(collection instanceof OSCollection) || collection.getRetainCount() === 0) return false;
    collection.retain();
    this.#collection?.release();
    this.#collection = collection;
    this.reset();
    return true;
  }

  /** Makes the iterator as good as new: changes before its next use do no harm. */
  override reset(): void {
    this.#stamp = null;
    this.#index = 0;
  }

  override isValid(): boolean {
    if (this.#collection === null) return false;
    this.#stamp ??= this.#collection[CHANGE_STAMP];
    return this.#stamp === this.#collection[CHANGE_STAMP];
  }

  /** For a dictionary, the next key. */
  override getNextObject(): T | null {
    return this.isValid() ? (this.#collection?.[MEMBERS][this.#index++] ?? null) : null;
  }

  override free(): void {
    this.#collection?.release();
    this.#collection = null;
    super.free();
  }
}
