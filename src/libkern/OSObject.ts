import { codedError } from '../base/errors.js';
import { COUNT_IN, COUNT_OUT, HOLD, LET_GO, METACLASS_OF } from './internals.js';
import { OSMetaClass } from './OSMetaClass.js';
import type { OSSerialize } from './OSSerialize.js';
import { addElement, addText } from './xml.js';

/** The root class. An object starts with one reference, its creator's, and is freed when the last is released. */
export class OSObject {
  #references = 1;
  /** How many of the references belong to collections. */
  #holds = 0;
  #freed = false;
  readonly #counted = this.getMetaClass()[COUNT_IN]();

  static get metaClass(): OSMetaClass {
    // biome-ignore lint/complexity/noThisInStatic: each subclass has a metaclass of its own
    return OSMetaClass[METACLASS_OF](this);
  }

  /** Subclasses declare the parameters that they need. After a failure the creator releases the object. */
  init(..._parameters: unknown[]): boolean {
    return true;
  }

  retain(): void {
    assertLive(this, 'retain');
    this.#references++;
  }

  /** Gives up one reference. Throws if none is left, or if all that are left belong to collections. */
  release(): void {
    assertLive(this, 'release');
    this.#assertUnheld(this.#references - 1);
    if (--this.#references === 0) this.free();
  }

  getRetainCount(): number {
    return this.#references;
  }

  /** Called once, by the last `release`. An override releases what the object holds and ends with `super.free()`. */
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

  /** This object if its class, or an ancestor, has the given name. */
  metaCast(className: string): this | null {
    for (let type: OSMetaClass | null = this.getMetaClass(); type !== null; type = type.getSuperClass()) {
      if (type.getClassName() === className) return this;
    }
    return null;
  }

  /** Identity, unless a subclass compares values. */
  isEqualTo(other: OSObject | null): boolean {
    return this === other;
  }

  serialize(serializer: OSSerialize): boolean {
    return addElement(serializer, this, 'string', () =>
      addText(serializer, `${this.getMetaClass().getClassName()} is not serializable`),
    );
  }

  /** @internal Takes a reference for a collection, which a plain `release` cannot give up. */
  [HOLD](): void {
    this.retain();
    this.#holds++;
  }

  /** @internal Gives up a collection's reference. */
  [LET_GO](): void {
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

/** Throws if the object has been freed. `action` completes "Cannot … this OSArray". */
export function assertLive(object: OSObject, action: string): void {
  if (object.getRetainCount() === 0) throw freedError(object, action);
}

/** The end of a factory: the object if its `init` succeeded, and otherwise null, with the object released. */
export function initialized<T extends OSObject>(object: T, succeeded: boolean): T | null {
  if (succeeded) return object;
  object.release();
  return null;
}

/** Lends a new object to `use`, and then gives up the creator's reference. */
export function consume<T extends OSObject, R>(object: T, use: (object: T) => R): R {
  try {
    return use(object);
  } finally {
    object.release();
  }
}
