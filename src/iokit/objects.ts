/** Helpers that convert JavaScript values to libkern objects, and that keep objects alive during callbacks. */

import { OSArray } from '../libkern/OSArray.js';
import { OSBoolean } from '../libkern/OSBoolean.js';
import { OSCollectionIterator } from '../libkern/OSCollectionIterator.js';
import { OSData } from '../libkern/OSData.js';
import type { OSIterator } from '../libkern/OSIterator.js';
import { OSNumber } from '../libkern/OSNumber.js';
import { consume, OSObject } from '../libkern/OSObject.js';
import { OSString } from '../libkern/OSString.js';

export type IOPropertyValue = OSObject | string | boolean | Uint8Array | bigint | number | null;

/** Converts a property value to an OSObject, which the caller releases. Returns null if it cannot be converted. */
export function copyAsObject(value: IOPropertyValue, numberOfBits = 64): OSObject | null {
  if (typeof value === 'string') return OSString.withCString(value);
  if (typeof value === 'boolean') return OSBoolean.withBoolean(value);
  if (typeof value === 'bigint') return OSNumber.withNumber(value, numberOfBits);
  if (typeof value === 'number') return Number.isInteger(value) ? OSNumber.withNumber(value, numberOfBits) : null;
  if (!(value instanceof OSObject)) return OSData.withBytes(value);
  value.retain();
  return value;
}

/** Returns an iterator that keeps the objects alive until the caller releases it. */
export function snapshotIterator<T extends OSObject>(objects: readonly T[]): OSIterator<T> {
  return consume(OSArray.withCapacity<T>(objects.length), (array) => {
    for (const object of objects) array.setObject(object);
    return OSCollectionIterator.withCollection(array);
  });
}

/** Keeps the objects alive while `action` runs, since a callback may drop the last other reference. */
export function holding<R>(objects: readonly OSObject[], action: () => R): R {
  for (const object of objects) object.retain();
  try {
    return action();
  } finally {
    for (const object of objects) object.release();
  }
}
