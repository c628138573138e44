import { HOLD } from '../libkern/internals.js';
import { permanent } from '../libkern/OSMetaClass.js';
import { OSObject } from '../libkern/OSObject.js';
import type { OSSerialize } from '../libkern/OSSerialize.js';
import { addElement, addText } from '../libkern/xml.js';
import { PLANE_NAMED } from './internals.js';

const planes = new Map<string, IORegistryPlane>();

/** Every plane, by name. */
export const allPlanes: ReadonlyMap<string, IORegistryPlane> = planes;

/**
 * One of the parent-child graphs in the registry. `IORegistryEntry.makePlane` creates a plane. Planes are permanent and
 * must not be released.
 */
export class IORegistryPlane extends OSObject {
  readonly #name: string;

  private constructor(name: string) {
    super();
    this.#name = name;
  }

  /** @internal Returns the plane with this name, and creates it on first use. */
  static [PLANE_NAMED](name: string): IORegistryPlane {
    const plane = planes.get(name) ?? permanent(() => new IORegistryPlane(name));
    if (!planes.has(name)) plane[HOLD]();
    planes.set(name, plane);
    return plane;
  }

  getName(): string {
    return this.#name;
  }

  override serialize(serializer: OSSerialize): boolean {
    return addElement(serializer, this, 'string', () => addText(serializer, this.#name));
  }
}

export const kIOServicePlane = 'IOService';
/** The plane in which each service is a child of its providers. */
export const gIOServicePlane = IORegistryPlane[PLANE_NAMED](kIOServicePlane);
