import { COUNT_IN, COUNT_OUT, METACLASS_OF } from './internals.js';

const byConstructor = new Map<object, OSMetaClass>();
let counting = true;

/** What is known about a class at run time: its name, its ancestry and how many of its instances are alive. */
export class OSMetaClass {
  readonly #name: string;
  readonly #superClass: OSMetaClass | null;
  #instances = 0;

  private constructor(name: string, superClass: OSMetaClass | null) {
    this.#name = name;
    this.#superClass = superClass;
  }

  /** @internal Finds or makes the metaclass of a constructor. */
  static [METACLASS_OF](type: { name: string }): OSMetaClass {
    let metaClass = byConstructor.get(type);
    if (metaClass === undefined) {
      const base = Object.getPrototypeOf(type);
      const superClass = base === Function.prototype ? null : OSMetaClass[METACLASS_OF](base);
      metaClass = new OSMetaClass(type.name || (superClass?.getClassName() ?? ''), superClass);
      byConstructor.set(type, metaClass);
    }
    return metaClass;
  }

  /** A class is known once it or a subclass has had an instance, or its `metaClass` has been read. */
  static getMetaClassWithName(name: string): OSMetaClass | null {
    return [...byConstructor.values()].find((metaClass) => metaClass.#name === name) ?? null;
  }

  /** The number of live instances by class name, without the classes that have none. Compare two to find a leak. */
  static getInstanceCounts(): Record<string, number> {
    const counts: Record<string, number> = {};
    for (const metaClass of byConstructor.values()) {
      if (metaClass.#instances > 0) counts[metaClass.#name] = (counts[metaClass.#name] ?? 0) + metaClass.#instances;
    }
    return counts;
  }

  getClassName(): string {
    return this.#name;
  }

  getSuperClass(): OSMetaClass | null {
    return this.#superClass;
  }

  /** Live instances of exactly this class. Those of a subclass count there. */
  getInstanceCount(): number {
    return this.#instances;
  }

  /** @internal Returns whether the instance was counted. */
  [COUNT_IN](): boolean {
    if (counting) this.#instances++;
    return counting;
  }

  /** @internal */
  [COUNT_OUT](): void {
    this.#instances--;
  }
}

/** Makes objects that live as long as the thread. They are not counted, so making one late never looks like a leak. */
export function permanent<T>(make: () => T): T {
  const before = counting;
  counting = false;
  try {
    return make();
  } finally {
    counting = before;
  }
}
