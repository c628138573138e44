import { Work } from '../../base/dispatch.js';
import { Field, type mbuf_t } from '../../mbuf/layout.js';
import { mbuf_next } from '../../mbuf/mbuf.js';
import { clusterSize, headerOf, headers } from '../../mbuf/pool.js';
import { BROADCAST_MAC, groupMac, UNSPECIFIED } from '../../wire/addresses.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import { AddressMap } from '../ip/AddressMap.js';
import type { IpInterface } from '../ip/IpInterface.js';
import { Neighbour, Reachability } from './Neighbour.js';

const MOST_RESOLVED = 1024;
const MOST_UNRESOLVED = 256;
/**
 * Limits on the packets that wait for resolution, in bytes of the pool memory that they occupy: for one neighbour, for
 * the whole interface, and the amount at which a neighbour counts as congested.
 */
const MOST_HELD_EACH = 2 << 20;
const MOST_HELD = 4 << 20;
const CONGESTED = 256 << 10;

interface Held {
  readonly packet: mbuf_t;
  readonly fragmentTo: number;
  readonly cost: number;
}

interface HoldQueue {
  readonly packets: Held[];
  cost: number;
}

/**
 * The IPv4 and IPv6 neighbours on one link. Resolved and unresolved entries have separate limits, so that traffic to
 * unused addresses cannot evict working neighbours. At either limit, the oldest entry of that kind is evicted.
 */
export class NeighbourCache {
  private readonly byAddress = new AddressMap<Neighbour>();
  private readonly known = new Set<Neighbour>();
  private readonly unresolved = new Map<Neighbour, HoldQueue>();
  private readonly everyone: Neighbour;
  private readonly drain = new Work(() => this.via.host.drain());
  private heldCost = 0;

  constructor(private readonly via: IpInterface) {
    this.everyone = new Neighbour(via, UNSPECIFIED[4], BROADCAST_MAC, Reachability.Permanent);
  }

  get size(): number {
    return this.known.size + this.unresolved.size;
  }

  list(): Neighbour[] {
    return [...this.known, ...this.unresolved.keys()];
  }

  find(address: IpAddress): Neighbour | null {
    return this.byAddress.get(address);
  }

  /**
   * Returns the entry through which to send to `address`, which may be a multicast or broadcast address. The caller
   * must send at once, because it is the first packet that starts the resolution of a new entry.
   */
  nextHop(address: IpAddress): Neighbour {
    const { via } = this;
    if (!via.isEthernet) return this.everyone;
    if (address.isMulticast) return new Neighbour(via, address.clone(), groupMac(address), Reachability.Permanent);
    if (via.isGroup(address)) return this.everyone;
    const found = this.find(address);
    if (found !== null) return found;
    if (this.unresolved.size >= MOST_UNRESOLVED) this.evictUnresolved();
    const entry = this.create(address, BROADCAST_MAC, Reachability.Incomplete);
    this.unresolved.set(entry, { packets: [], cost: 0 });
    return entry;
  }

  /** Records the MAC address of a neighbour that asked for ours, and so is about to talk to us (RFC 4861, 7.2.3). */
  learn(address: IpAddress, mac: Uint8Array): void {
    const found = this.find(address);
    if (found === null) this.addKnown(this.create(address, mac, Reachability.Stale));
    else found.update(mac, false, true);
  }

  /** Takes ownership of a packet until its neighbour is resolved. A full queue drops its oldest (RFC 4861, 7.2.2). */
  hold(entry: Neighbour, packet: mbuf_t, fragmentTo: number): void {
    const queue = this.unresolved.get(entry);
    if (queue === undefined) {
      this.via.host.drop(packet, 'neighbourQueueFull');
      return;
    }
    const cost = pinnedBytes(packet);
    queue.packets.push({ packet, fragmentTo, cost });
    queue.cost += cost;
    this.heldCost += cost;
    if (queue.cost >= CONGESTED) entry.congested = true;
    while (queue.cost > MOST_HELD_EACH) this.dropOldest(queue);
    if (this.heldCost <= MOST_HELD) return;
    for (const other of this.unresolved.values()) {
      while (this.heldCost > MOST_HELD && other.cost > 0) this.dropOldest(other);
    }
  }

  resolved(entry: Neighbour): void {
    const held = this.release(entry);
    this.addKnown(entry);
    for (const { packet, fragmentTo } of held) entry.send(packet, fragmentTo);
  }

  unreachable(entry: Neighbour): void {
    const { host } = this.via;
    for (const { packet } of this.remove(entry)) {
      host.icmpErrors.reportUnreachable(packet, entry.address.family);
      host.drop(packet, 'neighbourUnreachable');
    }
  }

  doubtAll(): void {
    for (const entry of this.known) entry.doubt();
  }

  clear(): void {
    for (const entry of this.list()) this.discard(entry, 'interfaceClosed');
  }

  private create(address: IpAddress, mac: Uint8Array, state: Reachability): Neighbour {
    const entry = new Neighbour(this.via, address.clone(), mac, state);
    this.byAddress.add(entry);
    return entry;
  }

  private addKnown(entry: Neighbour): void {
    if (this.known.size >= MOST_RESOLVED) {
      const [oldest] = this.known;
      this.remove(oldest);
    }
    this.known.add(entry);
  }

  private evictUnresolved(): void {
    const [oldest] = this.unresolved.keys();
    this.discard(oldest, 'neighbourEvicted');
  }

  private dropOldest(queue: HoldQueue): void {
    const [{ packet, cost }] = queue.packets.splice(0, 1);
    queue.cost -= cost;
    this.heldCost -= cost;
    this.via.host.drop(packet, 'neighbourQueueFull');
  }

  private discard(entry: Neighbour, reason: string): void {
    for (const { packet } of this.remove(entry)) this.via.host.drop(packet, reason);
  }

  /** Removes an entry, and returns the packets that were waiting for it. The caller takes ownership of them. */
  private remove(entry: Neighbour): Held[] {
    entry.enter(Reachability.Gone);
    this.byAddress.delete(entry);
    this.known.delete(entry);
    return this.release(entry);
  }

  private release(entry: Neighbour): Held[] {
    const queue = this.unresolved.get(entry);
    this.unresolved.delete(entry);
    if (entry.congested) this.drain.raise();
    entry.congested = false;
    this.heldCost -= queue?.cost ?? 0;
    return queue?.packets ?? [];
  }
}

function pinnedBytes(packet: mbuf_t): number {
  let total = 0;
  for (let m: mbuf_t | null = packet; m !== null; m = mbuf_next(m)) {
    total += clusterSize(headers[headerOf(m) + Field.Cluster]);
  }
  return total;
}
