import type { Timer } from '../../base/clock.js';
import { IpAddress } from '../../wire/IpAddress.js';
import { Connection, State } from './Connection.js';
import type { Engine } from './Engine.js';
import { Time } from './limits.js';
import { updateTimer } from './timers.js';

/** The byte offsets of the fields in a record. */
const enum At {
  Local = 0,
  Remote = 16,
  Family = 32,
  Link = 36,
  Hash = 40,
  Ports = 44,
  SendNext = 48,
  ReceiveNext = 52,
  ReceiveEdge = 56,
  TimestampOffset = 60,
  RecentTimestamp = 64,
  ReceiveScale = 68,
  HasTimestamps = 69,
  HasSack = 70,
  Since = 72,
  Length = 80,
}

const [local, remote] = [new IpAddress(), new IpAddress()];

/**
 * Stores the connections in TIME-WAIT that no socket owns, as fixed-size records in a ring of bytes, oldest first. As
 * objects they would survive into V8's old generation, and collecting them there would cost a server a sixth of its
 * time; see also `ConnectionTable`. If a segment arrives for a record, which is rare, `revive` rebuilds the
 * `Connection`.
 */
export class TimeWaitRing {
  /** The memory of the records, which is allocated at first use. */
  private view: DataView | null = null;
  /** Maps each connection's hash to its slot. It holds only numbers, so it keeps no object alive. */
  private readonly slots = new Map<number, number>();
  /** The `releaseAddress` function of each record's connection. */
  private readonly releases: Connection['releaseAddress'][] = [];
  private readonly timer: Timer;
  /** The oldest slot and the next free slot. Slot numbers only increase, and `placeOf` wraps them around the ring. */
  private oldest = 0;
  private next = 0;

  constructor(private readonly engine: Engine) {
    this.timer = engine.ip.clock.createTimer(() => this.expire(), { background: true });
  }

  get size(): number {
    return this.slots.size;
  }

  /** Stores a connection as a record, and closes the `Connection` object. */
  add(c: Connection): void {
    const { path, hash } = c;
    const capacity = this.engine.limits.timeWait;
    this.view ??= new DataView(new ArrayBuffer(capacity * At.Length));
    if (this.next - this.oldest === capacity) this.pass();
    this.forget(hash);
    const { view } = this;
    const at = this.placeOf(this.next);
    path.local.write(view, at + At.Local);
    path.remote.write(view, at + At.Remote);
    view.setUint8(at + At.Family, path.remote.family);
    view.setInt32(at + At.Link, path.interfaceIndex);
    view.setInt32(at + At.Hash, hash);
    view.setInt32(at + At.Ports, c.ports);
    view.setInt32(at + At.SendNext, c.sendNext);
    view.setInt32(at + At.ReceiveNext, c.receiveNext);
    view.setInt32(at + At.ReceiveEdge, c.receiveEdge);
    view.setInt32(at + At.TimestampOffset, c.timestampOffset);
    view.setInt32(at + At.RecentTimestamp, c.recentTimestamp);
    view.setUint8(at + At.ReceiveScale, c.receiveScale);
    view.setUint8(at + At.HasTimestamps, Number(c.timestamps));
    view.setUint8(at + At.HasSack, Number(c.sack));
    view.setFloat64(at + At.Since, c.progressAt);
    this.releases[at / At.Length] = c.releaseAddress;
    this.slots.set(hash, this.next++);
    c.releaseAddress = null;
    c.finish(null);
    if (!this.timer.armed) this.timer.arm(c.progressAt + Time.TimeWait - this.engine.now);
  }

  /**
   * Removes the record with this hash, and rebuilds its connection, which the caller must add to the table. Returns
   * null if there is no such record, or no route to the peer.
   */
  revive(hash: number): Connection | null {
    const { view, engine } = this;
    const slot = this.slots.get(hash);
    if (slot === undefined || view === null) return null;
    const at = this.placeOf(slot);
    const family = view.getUint8(at + At.Family) === 4 ? 4 : 6;
    const link = view.getInt32(at + At.Link);
    const path = engine.ip.openPath(
      remote.read(view, at + At.Remote, family),
      local.read(view, at + At.Local, family),
      link,
    );
    const ports = view.getInt32(at + At.Ports);
    const c = path && new Connection(engine, path, ports >>> 16, ports & 0xffff);
    if (c !== null) {
      c.state = State.TimeWait;
      c.wasEstablished = c.finQueued = c.finSent = c.finReceived = c.isRevived = true;
      c.sendUnacked = c.sendNext = view.getInt32(at + At.SendNext);
      c.lastAckSent = c.receiveNext = view.getInt32(at + At.ReceiveNext);
      c.finSequence = (c.receiveNext - 1) | 0;
      c.receiveEdge = view.getInt32(at + At.ReceiveEdge);
      c.timestampOffset = view.getInt32(at + At.TimestampOffset);
      c.recentTimestamp = view.getInt32(at + At.RecentTimestamp);
      c.receiveScale = view.getUint8(at + At.ReceiveScale);
      c.timestamps = view.getUint8(at + At.HasTimestamps) !== 0;
      c.sack = view.getUint8(at + At.HasSack) !== 0;
      c.heardAt = c.progressAt = view.getFloat64(at + At.Since);
      c.releaseAddress = this.releases[at / At.Length];
      this.releases[at / At.Length] = null;
      updateTimer(c);
    }
    this.forget(hash);
    return c;
  }

  /** Evicts the oldest connection. Returns false if the ring is empty. */
  endOldest(): boolean {
    const { size } = this;
    while (size > 0 && this.size === size) this.pass();
    return size > 0;
  }

  clear(): void {
    while (this.endOldest());
  }

  private placeOf(slot: number): number {
    return (slot % this.engine.limits.timeWait) * At.Length;
  }

  /** Frees the oldest slot. Its connection may already have been removed. */
  private pass(): void {
    const slot = this.oldest++;
    const hash = this.view?.getInt32(this.placeOf(slot) + At.Hash) ?? 0;
    if (this.slots.get(hash) === slot) this.forget(hash);
  }

  private forget(hash: number): void {
    const slot = this.slots.get(hash);
    if (slot === undefined) return;
    this.slots.delete(hash);
    const record = this.placeOf(slot) / At.Length;
    this.releases[record]?.();
    this.releases[record] = null;
    if (this.size === 0) this.timer.cancel();
  }

  private expire(): void {
    for (const now = this.engine.tick(); this.view !== null && this.size > 0; this.pass()) {
      const left = this.view.getFloat64(this.placeOf(this.oldest) + At.Since) + Time.TimeWait - now;
      if (left <= 0) continue;
      this.timer.arm(left);
      return;
    }
  }
}
