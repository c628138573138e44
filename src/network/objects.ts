/** Helpers that build libkern objects for registry properties. */
import { OSDictionary } from '../libkern/OSDictionary.js';
import { OSNumber } from '../libkern/OSNumber.js';
import type { OSObject } from '../libkern/OSObject.js';
import { kIONetworkFilterGroup } from './constants.js';

/** Adds a newly created object to a dictionary, and releases the creator's reference. */
export function setOwned(dictionary: OSDictionary | null, key: string, value: OSObject | null): void {
  if (value === null) return;
  dictionary?.setObject(key, value);
  value.release();
}

/** Returns the dictionary in which a registry property stores packet filter bits. The caller releases it. */
export function filterGroup(filters: number): OSDictionary {
  const groups = OSDictionary.withCapacity(1);
  setOwned(groups, kIONetworkFilterGroup, OSNumber.withNumber(filters, 32));
  return groups;
}
