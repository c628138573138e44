import type { Clock, Timer } from '../../base/clock.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import { AddressMap } from './AddressMap.js';

const MOST_ENTRIES = 1024;
/** The number of milliseconds after which an entry expires and the link's MTU is tried again (RFC 1191, 6.3). */
const LIFETIME = 600_000;

interface Entry {
  readonly address: IpAddress;
  readonly mtu: number;
  readonly timer: Timer;
}

/** The path MTUs that routers have reported, by destination. A full cache evicts its oldest entry. */
export class PathMtuCache {
  private readonly byAddress = new AddressMap<Entry>();
  private readonly byAge = new Set<Entry>();

  constructor(
    private readonly clock: Clock,
    private readonly changed: () => void,
  ) {}

  /** Returns the reported MTU in bytes, or 0 if none is known. */
  get(destination: IpAddress): number {
    return this.byAddress.get(destination)?.mtu ?? 0;
  }

  set(destination: IpAddress, mtu: number): void {
    const [oldest] = this.byAge;
    const replaced = this.byAddress.get(destination) ?? (this.byAge.size >= MOST_ENTRIES ? oldest : null);
    if (replaced !== null) this.remove(replaced);
    const timer = this.clock.createTimer(() => this.remove(entry), { background: true });
    const entry: Entry = { address: destination.clone(), mtu, timer };
    timer.arm(LIFETIME);
    this.byAddress.add(entry);
    this.byAge.add(entry);
    this.changed();
  }

  clear(): void {
    for (const entry of this.byAge) this.remove(entry);
  }

  private remove(entry: Entry): void {
    entry.timer.cancel();
    this.byAddress.delete(entry);
    this.byAge.delete(entry);
    this.changed();
  }
}
