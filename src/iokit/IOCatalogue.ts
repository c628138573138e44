import { OSDictionary } from '../libkern/OSDictionary.js';
import { OSString } from '../libkern/OSString.js';
import { kIOClassKey, kIODefaultMatchCategoryKey, kIOMatchCategoryKey, kIOProviderClassKey } from './keys.js';
import { addCriterion } from './matching.js';
import { type IODriverClass, personalities, startDrivers } from './probing.js';
import { visitPublished } from './publishing.js';

/** The catalogue of drivers from which `registerService` chooses. It takes the place of loading kernel extensions. */
export interface IOCatalogue {
  /**
   * Adds a driver with a copy of its personality. A personality is a matching dictionary that also becomes the property
   * table of each instance. Services that are already registered are matched immediately. Returns false if the
   * personality has no `IOProviderClass`.
   *
   * Matching understands the keys `IOProviderClass`, `IONameMatch`, `IOPropertyMatch`, `IOLocationMatch`,
   * `IOPathMatch`, `IOParentMatch`, `BSD Name`, `IOProbeScore` and `IOMatchCategory`.
   */
  addDriver(driverClass: IODriverClass, personality: OSDictionary): boolean;
  /** Removes the class's personalities, and returns whether it had any. Instances that have started keep running. */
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
