import { codedError } from '../base/errors.js';
import { COUNT_IN, COUNT_OUT, DROP_HOLD, HOLD, METACLASS_OF } from './internals.js';
import { OSMetaClass } from './OSMetaClass.js';
import type { OSSerialize } from './OSSerialize.js';
import { addElement, addText } from './xml.js';

/**
 * The root of the reference-counted classes. A new object has one reference, which belongs to its creator. The object
 * is freed when its last reference is released.
 */
export class OSObject {
  #references = 1;
  /** The number of references that belong to collections, the registry or a work loop. */
  #holds = 0;
  #freed = false;
  readonly #counted = this.getMetaClass()[COUNT_IN]();

  static get metaClass(): OSMetaClass {
    // biome-ignore lint/complexity/noThisInStatic: each subclass has a metaclass of its own
    return OSMetaClass[METACLASS_OF](this);
  }

  /**
   * Initializes the object, and returns whether that succeeded. Each subclass declares the parameters that it needs. If
   * `init` fails, the creator releases the object.
   */
  init(..._parameters: unknown[]): boolean {
    return true;
  }

  retain(): void {
    assertLive(this, 'retain');
    this.#references++;
  }

  /**
   * Drops one reference, and frees the object if that was the last. Throws `ERR_OVER_RELEASE` if all remaining
   * references belong to collections or the registry, and `ERR_OBJECT_FREED` if the object is already freed.
   */
  release(): void {
    assertLive(this, 'release');
    this.#assertUnheld(this.#references - 1);
    if (--this.#references === 0) this.free();
  }

  getRetainCount(): number {
    return this.#references;
  }

  /** Called once, by the last `release`. An override releases what the object holds and then calls `super.free()`. */
  protected free(): void {
    if (this.#freed) throw freedError(this, 'free');
    this.#assertUnheld(0);
    this.#freed = true;
    this.#references = 0;
    if (this.#counted) this.getMetaClass()[COUNT_OUT]();
  }

  getMetaClass(): OSMetaClass {
    return OSMetaClass[METACLASS_OF](this.constructor);
  }

  /** Returns this object if its class or one of its superclasses is named `className`, and otherwise null. */
  metaCast(className: string): this | null {
    for (let type: OSMetaClass | null = this.getMetaClass(); type !== null; type = type.getSuperClass()) {
      if (type.getClassName() === className) return this;
    }
    return null;
  }

  /** Whether `other` is this same object. Subclasses that hold values override this method to compare the values. */
  isEqualTo(other: OSObject | null): boolean {
    return this === other;
  }

  serialize(serializer: OSSerialize): boolean {
    return addElement(serializer, this, 'string', () =>
      addText(serializer, `${this.getMetaClass().getClassName()} is not serializable`),
    );
  }

  /** @internal Takes a reference on behalf of a collection. Only `DROP_HOLD` can drop it; `release` throws instead. */
  [HOLD](): void {
    this.retain();
    this.#holds++;
  }

  /** @internal Drops a reference that `HOLD` took. */
  [DROP_HOLD](): void {
    this.#holds--;
    this.release();
  }

  #assertUnheld(remaining: number): void {
    if (remaining >= this.#holds) return;
    const name = this.getMetaClass().getClassName();
    throw codedError('ERR_OVER_RELEASE', `This ${name} was released too often: a collection or the registry holds it`);
  }
}

function freedError(object: OSObject, action: string): Error {
  const name = object.getMetaClass().getClassName();
  return codedError('ERR_OBJECT_FREED', `Cannot ${action} this ${name}: it has been freed`);
}

/** Throws `ERR_OBJECT_FREED` if the object is freed. `action` is the verb in the message "Cannot … this OSArray". */
export function assertLive(object: OSObject, action: string): void {
  if (object.getRetainCount() === 0) throw freedError(object, action);
}

/** Finishes a factory method. Returns the object if its `init` succeeded; otherwise releases it and returns null. */
export function initialized<T extends OSObject>(object: T, succeeded: boolean): T | null {
  if (succeeded) return object;
  object.release();
  return null;
}

/** Calls `use` with a newly created object, and then releases the creator's reference, even if `use` throws. */
export function consume<T extends OSObject, R>(object: T, use: (object: T) => R): R {
  try {
    return use(object);
  } finally {
    object.release();
  }
}
