import { OSDictionary } from '../libkern/OSDictionary.js';
import { OSString } from '../libkern/OSString.js';
import { kIOClassKey, kIODefaultMatchCategoryKey, kIOMatchCategoryKey, kIOProviderClassKey } from './keys.js';
import { addCriterion } from './matching.js';
import { type IODriverClass, personalities, startDrivers } from './probing.js';
import { visitPublished } from './publishing.js';

/** The drivers that `registerService` chooses from. */
export interface IOCatalogue {
  /**
   * Adds a copy of a personality: a matching dictionary that also becomes each instance's property table. Services that
   * are already registered are matched at once. False if the personality has no `IOProviderClass`.
   */
  addDriver(driverClass: IODriverClass, personality: OSDictionary): boolean;
  /** Removes the class's personalities, and returns whether it had any. Instances that have started go on running. */
  removeDriver(driverClass: IODriverClass): boolean;
}

export const gIOCatalogue: IOCatalogue = {
  addDriver(driverClass, personality) {
    if (typeof driverClass !== 'function' || !(personality instanceof OSDictionary)) return false;
    if (!(personality.getObject(kIOProviderClassKey) instanceof OSString)) return false;
    const properties = addCriterion(personality.copyCollection(), kIOClassKey, driverClass.name);
    if (!(properties.getObject(kIOMatchCategoryKey) instanceof OSString)) {
      addCriterion(properties, kIOMatchCategoryKey, kIODefaultMatchCategoryKey);
    }
    personalities.add({ driverClass, properties });
    visitPublished(properties, startDrivers);
    return true;
  },

  removeDriver(driverClass) {
    const removed = [...personalities].filter((personality) => personality.driverClass === driverClass);
    for (const personality of removed) {
      personalities.delete(personality);
      personality.properties.release();
    }
    return removed.length > 0;
  },
};
