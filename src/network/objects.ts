/** Small libkern objects for properties. */
import { OSDictionary } from '../libkern/OSDictionary.js';
import { OSNumber } from '../libkern/OSNumber.js';
import type { OSObject } from '../libkern/OSObject.js';
import { kIONetworkFilterGroup } from './constants.js';

/** Puts a newly made object in a dictionary, which becomes its only owner. */
export function setOwned(dictionary: OSDictionary | null, key: string, value: OSObject | null): void {
  if (value === null) return;
  dictionary?.setObject(key, value);
  value.release();
}

/** A set of packet filters in the form that properties give it. The caller releases it. */
export function filterGroup(filters: number): OSDictionary {
  const groups = OSDictionary.withCapacity(1);
  setOwned(groups, kIONetworkFilterGroup, OSNumber.withNumber(filters, 32));
  return groups;
}
