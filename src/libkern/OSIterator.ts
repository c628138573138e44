import { codedError } from '../base/errors.js';
import { OSObject } from './OSObject.js';

/** The base class of iterators. An iterator does not retain the objects that it returns for the caller. */
export abstract class OSIterator<T extends OSObject = OSObject> extends OSObject {
  abstract reset(): void;
  abstract isValid(): boolean;
  /** Returns the next object, or null at the end or if the iterator is invalid. */
  abstract getNextObject(): T | null;

  /**
   * Yields the remaining objects. Throws `ERR_COLLECTION_CHANGED` if the iterator becomes invalid. The caller must
   * still release the iterator.
   */
  *[Symbol.iterator](): IterableIterator<T> {
    for (let object = this.getNextObject(); object !== null; object = this.getNextObject()) yield object;
    if (!this.isValid()) throw changedDuringIteration();
  }
}

export function changedDuringIteration(): Error {
  return codedError('ERR_COLLECTION_CHANGED', 'The collection changed during iteration; iterate over a copy instead');
}
