import { guarded } from '../base/callbacks.js';
import type { Clock } from '../base/clock.js';
import { type Counts, count } from '../base/counts.js';
import type { Logger } from '../base/logger.js';
import { Roster } from '../base/Roster.js';
import type { Judge } from './policy/Judge.js';
import type { NameTable } from './policy/NameTable.js';
import type { Flow, FlowCounters, FlowResult, FlowVerdict } from './types.js';

/** After the system has refused a descriptor, the table stays this many flows smaller for this many milliseconds. */
const SLACK = 16;
const SHORTAGE_TIME = 10_000;

export interface FlowListener {
  decided(flow: Flow, verdict: FlowVerdict): void;
  ended(flow: Flow, result: FlowResult): void;
}

/** A flow while it is in the table. It reports one verdict, and then one end. */
export abstract class OpenFlow {
  verdict: FlowVerdict | null = null;
  ended = false;
  /** The table's. */
  ticket = -1;

  constructor(
    protected readonly table: FlowTable,
    readonly flow: Flow,
  ) {}

  abstract readonly sent: number;
  abstract readonly received: number;

  /** Whether the gateway holds something from the guest that it has yet to pass on. */
  abstract get holdsData(): boolean;

  /** Whether the guest's system may still send something that a program has left to it. */
  get awaitsGuest(): boolean {
    return false;
  }

  /** Frees all that it has, without waiting. */
  protected abstract release(): void;

  /** Safe twice. A flow that had no verdict yet is denied. */
  end(reason: string | null): void {
    if (this.ended) return;
    this.ended = true;
    this.release();
    this.table.remove(this, reason);
  }

  /** Returns whether the flow is still there, as a listener may have closed the gateway. */
  decide(verdict: FlowVerdict): boolean {
    if (this.verdict === null) this.table.report(this, verdict);
    return !this.ended;
  }
}

/** All flows of a gateway. When it is full, the idlest flow of datagrams makes room. */
export class FlowTable {
  readonly open = new Roster<OpenFlow>();
  readonly drops: Counts = {};
  /** Those that may be ended to make room, the idlest first. */
  readonly #expendable = new Set<OpenFlow>();
  readonly #totals = { allowed: 0, denied: 0, redirected: 0, served: 0, sent: 0, received: 0 };
  readonly #reasons: Counts = {};
  #lastId = 0;
  #latest: OpenFlow | null = null;
  #shortage = { limit: 0, until: Number.NEGATIVE_INFINITY };

  constructor(
    private readonly limit: number,
    private readonly names: NameTable,
    private readonly listener: FlowListener,
    readonly judge: Judge,
    readonly clock: Clock,
    readonly logger: Logger,
  ) {}

  describe(
    protocol: Flow['protocol'],
    direction: Flow['direction'],
    sourceAddress: string,
    sourcePort: number,
    address: string,
    port: number,
  ): Flow {
    const names = this.names.namesOf(direction === 'outbound' ? address : '');
    return Object.freeze({ id: ++this.#lastId, protocol, direction, sourceAddress, sourcePort, address, port, names });
  }

  /** Enters a flow, or ends it and returns false if there is no room. */
  add(entry: OpenFlow): boolean {
    const limit = this.clock.now() < this.#shortage.until ? this.#shortage.limit : this.limit;
    this.#shrinkTo(limit - 1, null);
    if (this.open.size < limit) entry.ticket = this.open.add(entry);
    else entry.end('tooManyFlows');
    return !entry.ended;
  }

  /** Marks a flow of datagrams as the last to go. */
  touch(entry: OpenFlow): void {
    if (entry === this.#latest) return;
    this.#latest = entry;
    this.#expendable.delete(entry);
    this.#expendable.add(entry);
  }

  /** Frees descriptors, since the system has none left. Returns whether it could. */
  relieve(spared: OpenFlow | null): boolean {
    const before = this.open.size;
    this.#shrinkTo(before - SLACK, spared);
    if (this.open.size === before) return false;
    this.#shortage = { limit: Math.max(1, this.open.size), until: this.clock.now() + SHORTAGE_TIME };
    return true;
  }

  report(entry: OpenFlow, verdict: FlowVerdict): void {
    entry.verdict = verdict;
    this.#totals[verdict]++;
    guarded(() => this.listener.decided(entry.flow, verdict));
  }

  remove(entry: OpenFlow, reason: string | null): void {
    const { sent, received } = entry;
    this.open.remove(entry, entry.ticket);
    this.#expendable.delete(entry);
    if (entry === this.#latest) this.#latest = null;
    entry.decide('denied');
    this.#totals.sent += sent;
    this.#totals.received += received;
    if (reason !== null) count(this.#reasons, reason);
    guarded(() => this.listener.ended(entry.flow, { verdict: entry.verdict ?? 'denied', sent, received, reason }));
  }

  drop(reason: string): void {
    count(this.drops, reason);
  }

  endAll(reason: string): void {
    for (const entry of this.open.list()) entry.end(reason);
  }

  counters(): FlowCounters {
    const counters = { ...this.#totals, open: this.open.size, reasons: { ...this.#reasons } };
    for (const { sent, received } of this.open.list()) {
      counters.sent += sent;
      counters.received += received;
    }
    return counters;
  }

  #shrinkTo(size: number, spared: OpenFlow | null): void {
    if (this.open.size <= size) return;
    for (const idlest of this.#expendable) {
      if (idlest !== spared) idlest.end('evicted');
      if (this.open.size <= size) return;
    }
  }
}
