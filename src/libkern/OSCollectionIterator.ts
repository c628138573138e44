import { CHANGE_STAMP, MEMBERS } from './internals.js';
import { OSCollection } from './OSCollection.js';
import { OSIterator } from './OSIterator.js';
import { initialized, type OSObject } from './OSObject.js';

/**
 * An iterator over a collection, which it retains. Once the iterator has been used, any change to the collection
 * invalidates it until `reset` is called.
 */
export class OSCollectionIterator<T extends OSObject = OSObject> extends OSIterator<T> {
  #collection: OSCollection<T> | null = null;
  /** The collection's change stamp when the iterator was first used, or null before that. */
  #stamp: number | null = null;
  #index = 0;

  /** Creates an iterator, which the caller releases. Returns null if `collection` is null or has been freed. */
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

  /**
   * Restarts the iteration. As with a new iterator, a change to the collection before the next use does not invalidate
   * it. This follows Apple's reference; in Apple's shipped code such a change does invalidate the iterator.
   */
  override reset(): void {
    this.#stamp = null;
    this.#index = 0;
  }

  override isValid(): boolean {
    if (this.#collection === null) return false;
    this.#stamp ??= this.#collection[CHANGE_STAMP];
    return this.#stamp === this.#collection[CHANGE_STAMP];
  }

  /**
   * Returns the next member, or the next key of a dictionary. Returns null at the end or if the iterator is invalid.
   */
  override getNextObject(): T | null {
    return this.isValid() ? (this.#collection?.[MEMBERS][this.#index++] ?? null) : null;
  }

  override free(): void {
    this.#collection?.release();
    this.#collection = null;
    super.free();
  }
}
