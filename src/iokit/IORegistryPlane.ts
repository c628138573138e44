import { permanent } from '../libkern/OSMetaClass.js';
import { OSObject } from '../libkern/OSObject.js';
import type { OSSerialize } from '../libkern/OSSerialize.js';

const planes = new Map<string, IORegistryPlane>();

/** One of the graphs over the registry's entries. `IORegistryEntry.makePlane` makes one; it is never released. */
export class IORegistryPlane extends OSObject {
  readonly #name: string;

  private constructor(name: string) {
    super();
    this.#name = name;
  }

  /** @internal */
  static get all(): ReadonlyMap<string, IORegistryPlane> {
    return planes;
  }

  /** @internal Finds or makes the plane. */
  static named(name: string): IORegistryPlane {
    const plane = planes.get(name) ?? permanent(() => new IORegistryPlane(name));
    if (!planes.has(name)) plane.taggedRetain();
    planes.set(name, plane);
    return plane;
  }

  getName(): string {
    return this.#name;
  }

  override serialize(serializer: OSSerialize): boolean {
    return serializer.addElement(this, 'string', () => serializer.addText(this.#name));
  }
}

export const kIOServicePlane = 'IOService';
/** The plane in which clients hang beneath their providers. */
export const gIOServicePlane = IORegistryPlane.named(kIOServicePlane);
