import { COUNT_IN, COUNT_OUT, METACLASS_OF } from './internals.js';

const byConstructor = new Map<object, OSMetaClass>();
let counting = true;

/** Run-time information about a class: its name, its superclass and the number of its live instances. */
export class OSMetaClass {
  readonly #name: string;
  readonly #superClass: OSMetaClass | null;
  #instances = 0;

  private constructor(name: string, superClass: OSMetaClass | null) {
    this.#name = name;
    this.#superClass = superClass;
  }

  /** @internal Returns the metaclass of a constructor, and creates it on first use. */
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

  /**
   * Finds a metaclass by class name, or returns null. A class can be found only after it or a subclass has been
   * instantiated, or its `metaClass` has been read.
   */
  static getMetaClassWithName(name: string): OSMetaClass | null {
    return [...byConstructor.values()].find((metaClass) => metaClass.#name === name) ?? null;
  }

  /**
   * Returns the number of live objects in this thread, by class name. Compare two results to find a leak. Classes with
   * no instances are left out, and so are permanent objects such as the registry's roots, its planes and the two
   * booleans.
   */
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

  /** Returns the number of live instances of exactly this class. Instances of subclasses are not included. */
  getInstanceCount(): number {
    return this.#instances;
  }

  /** @internal Counts a new instance, unless it is created inside `permanent`. Returns whether it was counted. */
  [COUNT_IN](): boolean {
    if (counting) this.#instances++;
    return counting;
  }

  /** @internal */
  [COUNT_OUT](): void {
    this.#instances--;
  }
}

/**
 * Runs `make`, which creates objects that live as long as the thread. Such objects are left out of the instance counts,
 * so that creating one lazily does not look like a leak.
 */
export function permanent<T>(make: () => T): T {
  const before = counting;
  counting = false;
  try {
    return make();
  } finally {
    counting = before;
  }
}
