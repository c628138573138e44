import { randomInt } from '../../base/lazy.js';
import { hashAddress } from '../../wire/addresses.js';
import type { IpAddress } from '../../wire/IpAddress.js';

/**
 * A map of entries keyed by IP address. A lookup allocates nothing. The hash has a random seed, so a peer cannot know
 * which addresses collide.
 */
export class AddressMap<T extends { readonly address: IpAddress }> {
  private readonly buckets = new Map<number, T[]>();
  private readonly seed = randomInt(1 << 30);

  get(address: IpAddress): T | null {
    const bucket = this.buckets.get(hashAddress(address, this.seed));
    if (bucket === undefined) return null;
    for (let i = 0; i < bucket.length; i++) if (bucket[i].address.equals(address)) return bucket[i];
    return null;
  }

  /** Adds an entry whose address is not in the map. */
  add(entry: T): void {
    const hash = hashAddress(entry.address, this.seed);
    this.buckets.set(hash, [...(this.buckets.get(hash) ?? []), entry]);
  }

  delete(entry: T): void {
    const hash = hashAddress(entry.address, this.seed);
    const rest = this.buckets.get(hash)?.filter((other) => other !== entry) ?? [];
    if (rest.length > 0) this.buckets.set(hash, rest);
    else this.buckets.delete(hash);
  }
}
