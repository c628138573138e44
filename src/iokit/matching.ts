/** Tests services against matching dictionaries. */
import { MEMBERS } from '../libkern/internals.js';
import { OSCollection } from '../libkern/OSCollection.js';
import { OSDictionary } from '../libkern/OSDictionary.js';
import { consume, type OSObject } from '../libkern/OSObject.js';
import { OSString } from '../libkern/OSString.js';
import { IORegistryEntry } from './IORegistryEntry.js';
import type { IOService } from './IOService.js';
import { PROVIDERS } from './internals.js';
import {
  kIOBSDNameKey,
  kIOLocationMatchKey,
  kIONameMatchKey,
  kIOParentMatchKey,
  kIOPathMatchKey,
  kIOPropertyMatchKey,
  kIOProviderClassKey,
} from './keys.js';
import { copyAsObject } from './objects.js';

type Rule = (service: IOService, wanted: OSObject) => boolean;

const RULES = new Map<string, Rule>([
  [kIOProviderClassKey, (service, name) => name instanceof OSString && service.metaCast(String(name)) !== null],
  [kIONameMatchKey, (service, names) => service.compareNames(names)],
  [
    kIOLocationMatchKey,
    (service, location) => location instanceof OSString && location.isEqualTo(service.getLocation()),
  ],
  [kIOBSDNameKey, (service, name) => name.isEqualTo(service.getProperty(kIOBSDNameKey))],
  [kIOPropertyMatchKey, hasProperties],
  [kIOPathMatchKey, isAtPath],
  [kIOParentMatchKey, hasAncestor],
]);

/**
 * Whether the service has all the properties in `wanted`. If `wanted` is a collection of dictionaries, one of them must
 * match.
 */
function hasProperties(service: IOService, wanted: OSObject): boolean {
  const hasAll = (table: OSObject) =>
    table instanceof OSDictionary &&
    [...table.entries()].every(([key, value]) => value.isEqualTo(service.getProperty(key)));
  return hasAll(wanted) || (wanted instanceof OSCollection && wanted[MEMBERS].some(hasAll));
}

function isAtPath(service: IOService, path: OSObject): boolean {
  const entry = path instanceof OSString ? IORegistryEntry.fromPath(String(path)) : null;
  entry?.release();
  return entry === service;
}

function hasAncestor(service: IOService, table: OSObject): boolean {
  const ancestors = new Set(service[PROVIDERS]());
  for (const ancestor of ancestors) for (const provider of ancestor[PROVIDERS]()) ancestors.add(provider);
  return table instanceof OSDictionary && [...ancestors].some((ancestor) => matches(ancestor, table));
}

/** Whether the service satisfies every standard key of a matching dictionary, and its own `matchPropertyTable`. */
export function matches(service: IOService, table: OSDictionary): boolean {
  const general = [...table.entries()].every(([key, wanted]) => RULES.get(key)?.(service, wanted) ?? true);
  return general && service.matchPropertyTable(table);
}

/** Sets one key in `table` and returns it. If `table` is null, returns a new dictionary that the caller releases. */
export function addCriterion(table: OSDictionary | null, key: string, value: OSObject | string): OSDictionary {
  const result = table ?? OSDictionary.withCapacity(2);
  const created = copyAsObject(value);
  if (created !== null) consume(created, (object) => result.setObject(key, object));
  return result;
}
