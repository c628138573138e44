import type { Clock } from '../../base/clock.js';
import { addressAfter } from '../../wire/addresses.js';
import type { IpAddress } from '../../wire/IpAddress.js';

/**
 * An address that has been offered, leased, released or declined. `endsAt` is the clock time when the claim expires.
 */
export interface Claim {
  readonly address: IpAddress;
  /** The client's MAC address, or null if a client declined the address because another host uses it. */
  readonly mac: string | null;
  /** Whether the address was leased. It is false for an address that was only offered, or was released or declined. */
  granted: boolean;
  endsAt: number;
}

const MOST_ADDRESSES = 4096;

/**
 * Records which client has which address. An expired claim is kept until its address is needed for another client, so
 * that a returning client gets the same address.
 */
export class LeaseTable {
  readonly #byAddress = new Map<number, Claim>();
  readonly #byMac = new Map<string, Claim>();
  readonly #pool: Map<number, IpAddress>;

  /** The pool consists of the first `MOST_ADDRESSES` addresses of the range, minus those in `reserved`. */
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

  /**
   * Chooses an address for a client, or returns null if none is free. The order of preference is the client's previous
   * address, the address that it requests, the first unused address, and the address that has been free longest.
   */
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

  /** Records a claim for `duration` milliseconds. It replaces the client's old claim and any other on the address. */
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
