import type { Clock } from '../../base/clock.js';
import { addressAfter } from '../../wire/addresses.js';
import type { IpAddress } from '../../wire/IpAddress.js';

export interface Claim {
  readonly address: IpAddress;
  /** Null if a client has found the address in use. */
  readonly mac: string | null;
  /** False while it is only offered. */
  granted: boolean;
  endsAt: number;
}

const MOST_ADDRESSES = 4096;

/** Who has which address. A claim that has ended is kept until its address is needed, so that a client gets it back. */
export class LeaseTable {
  readonly #byAddress = new Map<number, Claim>();
  readonly #byMac = new Map<string, Claim>();
  readonly #pool: Map<number, IpAddress>;

  /** The pool is the range's first addresses, without those that are `reserved`. */
  constructor(
    first: IpAddress,
    last: IpAddress,
    reserved: readonly IpAddress[],
    private readonly clock: Clock,
  ) {
    const length = Math.min(MOST_ADDRESSES, ((last.w0 - first.w0) >>> 0) + 1);
    const range = Array.from({ length }, (_, offset) => addressAfter(first, offset));
    this.#pool = new Map(range.map((address) => [address.w0, address]));
    for (const address of reserved) this.#pool.delete(address.w0);
  }

  find(mac: string): Claim | undefined {
    return this.#byMac.get(mac);
  }

  granted(): Claim[] {
    return [...this.#byMac.values()].filter(({ granted, endsAt }) => granted && endsAt > this.clock.now());
  }

  isInPool(address: IpAddress): boolean {
    return this.#pool.has(address.w0);
  }

  mayHave(mac: string, address: IpAddress): boolean {
    const claim = this.#byAddress.get(address.w0);
    return this.#pool.has(address.w0) && (claim === undefined || claim.mac === mac || claim.endsAt <= this.clock.now());
  }

  /** The client's old address, the one it wishes for, the first unused one, or the one that has been free longest. */
  choose(mac: string, wish: IpAddress | undefined): IpAddress | null {
    const own = this.#byMac.get(mac)?.address;
    if (own !== undefined) return own;
    if (wish !== undefined && this.mayHave(mac, wish)) return wish;
    let oldest: Claim | null = null;
    for (const [key, address] of this.#pool) {
      const claim = this.#byAddress.get(key);
      if (claim === undefined) return address;
      if (claim.endsAt < (oldest?.endsAt ?? Number.POSITIVE_INFINITY)) oldest = claim;
    }
    return oldest !== null && oldest.endsAt <= this.clock.now() ? oldest.address : null;
  }

  /** Replaces the client's claim, and any other to the address. */
  claim(mac: string | null, address: IpAddress, granted: boolean, duration: number): void {
    for (const old of [this.#byAddress.get(address.w0), mac === null ? undefined : this.#byMac.get(mac)]) {
      if (old !== undefined) this.#byAddress.delete(old.address.w0);
      if (old?.mac) this.#byMac.delete(old.mac);
    }
    const claim = { address, mac, granted, endsAt: this.clock.now() + duration };
    this.#byAddress.set(address.w0, claim);
    if (mac !== null) this.#byMac.set(mac, claim);
  }

  clear(): void {
    this.#byAddress.clear();
    this.#byMac.clear();
  }
}
