import { OSDictionary } from '../libkern/OSDictionary.js';
import { OSMetaClass } from '../libkern/OSMetaClass.js';
import { OSNumber } from '../libkern/OSNumber.js';
import { consume, OSObject } from '../libkern/OSObject.js';
import type { OSSerialize } from '../libkern/OSSerialize.js';

/** A property of the registry root that serializes as the current counts of live instances. */
export class IOKitDiagnostics extends OSObject {
  override serialize(serializer: OSSerialize): boolean {
    const counts = Object.entries(OSMetaClass.getInstanceCounts());
    return consume(OSDictionary.withCapacity(1), (diagnostics) => {
      consume(OSDictionary.withCapacity(counts.length), (classes) => {
        for (const [name, count] of counts) consume(OSNumber.withNumber(count, 32), (n) => classes.setObject(name, n));
        diagnostics.setObject('Classes', classes);
      });
      return diagnostics.serialize(serializer);
    });
  }
}
