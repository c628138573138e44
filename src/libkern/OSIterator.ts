import { codedError } from '../base/errors.js';
import { OSObject } from './OSObject.js';

/** Hands out objects one by one. They are not retained for the caller. */
export abstract class OSIterator<T extends OSObject = OSObject> extends OSObject {
  abstract reset(): void;
  abstract isValid(): boolean;
  /** Null at the end, and once the iterator is invalid. */
  abstract getNextObject(): T | null;

  /** Yields the remaining objects, and throws if the iterator becomes invalid. The caller still releases it. */
  *[Symbol.iterator](): IterableIterator<T> {
    for (let object = this.getNextObject(); object !== null; object = this.getNextObject()) yield object;
    if (!this.isValid()) throw changedDuringIteration();
  }
}

export function changedDuringIteration(): Error {
  return codedError('ERR_COLLECTION_CHANGED', 'The collection changed during iteration; iterate over a copy instead');
}
