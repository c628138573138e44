import { OSDictionary } from '../libkern/OSDictionary.js';
import { OSNumber } from '../libkern/OSNumber.js';
import { initialized, OSObject } from '../libkern/OSObject.js';
import type { OSSerialize } from '../libkern/OSSerialize.js';
import { OSSymbol } from '../libkern/OSSymbol.js';
import { setOwned } from './objects.js';

/** An immutable description of one physical medium that a controller supports, such as 100BASE-TX, with its speed. */
export class IONetworkMedium extends OSObject {
  #type = 0;
  #speed = 0n;
  #flags = 0;
  #index = 0;
  #name: OSSymbol | null = null;

  /**
   * Creates a medium, which the caller releases. `speed` is in bits per second. The default name is the type in
   * hexadecimal.
   */
  static medium(type: number, speed: bigint, flags = 0, index = 0, name: string | null = null): IONetworkMedium | null {
    const medium = new IONetworkMedium();
    return initialized(medium, medium.init(type, speed, flags, index, name));
  }

  /** Adds a medium to a medium dictionary under its name. The dictionary retains it. */
  static addMedium(dictionary: OSDictionary | null, medium: IONetworkMedium | null): boolean {
    const key = medium?.getKey();
    return Boolean(key && dictionary?.setObject(key, medium));
  }

  static removeMedium(dictionary: OSDictionary | null, medium: IONetworkMedium | null): void {
    const key = medium?.getKey();
    if (key) dictionary?.removeObject(key);
  }

  /** Returns the first medium of a type without retaining it, or null. The comparison ignores the bits in `mask`. */
  static getMediumWithType(dictionary: OSDictionary | null, type: number, mask = 0): IONetworkMedium | null {
    return mediaIn(dictionary).find((medium) => ((medium.#type ^ type) & ~mask) === 0) ?? null;
  }

  /**
   * Returns the first medium with an index without retaining it, or null. The comparison ignores the bits in `mask`.
   */
  static getMediumWithIndex(dictionary: OSDictionary | null, index: number, mask = 0): IONetworkMedium | null {
    return mediaIn(dictionary).find((medium) => ((medium.#index ^ index) & ~mask) === 0) ?? null;
  }

  override init(type = 0, speed = 0n, flags = 0, index = 0, name: string | null = null): boolean {
    if (this.#name !== null || !super.init()) return false;
    this.#type = type >>> 0;
    this.#speed = BigInt.asUintN(64, BigInt(speed));
    this.#flags = flags >>> 0;
    this.#index = index >>> 0;
    this.#name = OSSymbol.withCString(name ?? this.#type.toString(16).padStart(8, '0'));
    return this.#name !== null;
  }

  override free(): void {
    this.#name?.release();
    this.#name = null;
    super.free();
  }

  getType(): number {
    return this.#type;
  }

  getSpeed(): bigint {
    return this.#speed;
  }

  getFlags(): number {
    return this.#flags;
  }

  getIndex(): number {
    return this.#index;
  }

  /** Returns the medium's name, without retaining it. */
  getName(): OSSymbol | null {
    return this.#name;
  }

  /** The medium's key in a medium dictionary, which is its name. */
  getKey(): OSSymbol | null {
    return this.#name;
  }

  override isEqualTo(other: OSObject | null): boolean {
    if (!(other instanceof IONetworkMedium) || other.#name !== this.#name) return false;
    return (
      other.#type === this.#type &&
      other.#speed === this.#speed &&
      other.#flags === this.#flags &&
      other.#index === this.#index
    );
  }

  override serialize(serializer: OSSerialize): boolean {
    const fields = OSDictionary.withCapacity(4);
    setOwned(fields, 'Type', OSNumber.withNumber(this.#type, 32));
    setOwned(fields, 'Speed', OSNumber.withNumber(this.#speed, 64));
    setOwned(fields, 'Index', OSNumber.withNumber(this.#index, 32));
    setOwned(fields, 'Flags', OSNumber.withNumber(this.#flags, 32));
    const done = fields.serialize(serializer);
    fields.release();
    return done;
  }
}

/** @internal Returns the media in a dictionary, in the dictionary's order. */
export function mediaIn(dictionary: OSDictionary | null): IONetworkMedium[] {
  return [...(dictionary?.entries() ?? [])]
    .map(([, value]) => value)
    .filter((value) => value instanceof IONetworkMedium);
}
