import { guarded } from '../base/callbacks.js';
import type { Clock } from '../base/clock.js';
import { type Counts, count } from '../base/counts.js';
import { Roster } from '../base/Roster.js';
import type { IpAddress } from '../wire/IpAddress.js';
import { Timeout } from './limits.js';
import type { Ruling } from './policy/Judge.js';
import type { Flow, FlowCounters, FlowResult, FlowVerdict, Undelivered } from './types.js';

export interface FlowListener {
  decided(flow: Flow, verdict: FlowVerdict): void;
  ended(flow: Flow, result: FlowResult): void;
}

const NO_NAMES: readonly string[] = Object.freeze([]);

/** The base class of TCP flows and datagram flows. Each flow reports exactly one verdict, and then one end. */
export abstract class OpenFlow {
  verdict: FlowVerdict | null = null;
  /** For an outbound flow, the ruling behind `verdict`, or the later denial that ended the flow. */
  ruling: Ruling | null = null;
  ended = false;
  /** The ticket that removes this flow from `FlowTable.open`, or -1 if the flow has not been added. */
  ticket = -1;

  constructor(
    protected readonly table: FlowTable,
    readonly flow: Flow,
  ) {}

  abstract readonly guestAddress: IpAddress;
  /** The remote peer's address, as the guest sees it. */
  abstract readonly peerAddress: IpAddress;
  /** The numbers of payload bytes that have been relayed from the guest (`sent`) and to the guest (`received`). */
  abstract readonly sent: number;
  abstract readonly received: number;

  /** Whether the flow is a connection attempt whose SYN the guest has stopped retransmitting. */
  isAbandoned(_now: number): boolean {
    return false;
  }

  /** Frees the flow's sockets, timers and buffers at once. */
  protected abstract release(reason: string | null): void;

  /** Ends the flow, and does nothing if it has already ended. A flow that has no verdict yet is reported as denied. */
  end(reason: string | null): void {
    if (this.ended) return;
    this.ended = true;
    this.release(reason);
    this.table.remove(this, reason);
  }

  /**
   * Reports the verdict, unless the flow already has one. Returns false if the flow has ended, as a listener can end
   * it.
   */
  decide(verdict: FlowVerdict, ruling: Ruling | null = null): boolean {
    if (this.verdict === null) {
      this.ruling ??= ruling;
      this.table.report(this, verdict);
    }
    return !this.ended;
  }
}

/**
 * Holds the open flows of a gateway, counts them, and reports their verdicts and ends. When the table is full, it
 * evicts abandoned connection attempts, or else the datagram flow that has been idle longest.
 */
export class FlowTable {
  readonly open = new Roster<OpenFlow>();
  readonly drops: Counts = {};
  readonly undelivered: Undelivered = { flows: 0, bytes: 0 };
  /** The UDP and ping flows, with the least recently used first. */
  readonly #evictable = new Set<OpenFlow>();
  readonly #totals = { allowed: 0, denied: 0, redirected: 0, served: 0, sent: 0, received: 0 };
  readonly #reasons: Counts = {};
  #lastId = 0;
  /** The flow that was touched last, so that a run of datagrams on one flow does not reorder the set each time. */
  #latest: OpenFlow | null = null;
  #sweptAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly limit: number,
    private readonly namesOf: (address: string) => readonly string[],
    private readonly listener: FlowListener,
    private readonly clock: Clock,
  ) {}

  /** Creates the frozen `Flow` that users see, with a new id. */
  describe(
    protocol: Flow['protocol'],
    direction: Flow['direction'],
    sourceAddress: string,
    sourcePort: number,
    address: string,
    port: number,
  ): Flow {
    const names = direction === 'outbound' ? this.namesOf(address) : NO_NAMES;
    return Object.freeze({ id: ++this.#lastId, protocol, direction, sourceAddress, sourcePort, address, port, names });
  }

  /** Adds a flow. If no room can be made, it ends the flow with the reason `tooManyFlows` and returns false. */
  add(entry: OpenFlow): boolean {
    if (this.open.size >= this.limit && !this.evictAbandoned()) this.#evictable.values().next().value?.end('evicted');
    if (this.open.size < this.limit) entry.ticket = this.open.add(entry);
    else entry.end('tooManyFlows');
    return !entry.ended;
  }

  /** Marks a UDP or ping flow as the most recently used, so that it is evicted last. */
  touch(entry: OpenFlow): void {
    if (entry === this.#latest) return;
    this.#latest = entry;
    this.#evictable.delete(entry);
    this.#evictable.add(entry);
  }

  /**
   * Ends the connection attempts that guests have abandoned, and returns whether it found any. The scan is rate-limited
   * to one in each `Timeout.Sweep`.
   */
  evictAbandoned(): boolean {
    const now = this.clock.now();
    const before = this.open.size;
    if (now - this.#sweptAt < Timeout.Sweep) return false;
    this.#sweptAt = now;
    for (const entry of this.open.list()) if (entry.isAbandoned(now)) entry.end('abandoned');
    return this.open.size < before;
  }

  report(entry: OpenFlow, verdict: FlowVerdict): void {
    entry.verdict = verdict;
    this.#totals[verdict]++;
    guarded(() => this.listener.decided(entry.flow, verdict));
  }

  remove(entry: OpenFlow, reason: string | null): void {
    const { sent, received } = entry;
    const rule = entry.ruling?.rule;
    this.open.remove(entry, entry.ticket);
    if (entry.flow.protocol !== 'tcp') this.#evictable.delete(entry);
    if (entry === this.#latest) this.#latest = null;
    entry.decide('denied');
    this.#totals.sent += sent;
    this.#totals.received += received;
    if (reason !== null) count(this.#reasons, reason);
    const result = { verdict: entry.verdict ?? 'denied', sent, received, reason };
    guarded(() => this.listener.ended(entry.flow, rule === undefined ? result : { ...result, rule }));
  }

  /** Reports a flow through a published port that failed before it could enter the table. */
  reportFailure(flow: Flow, reason: string): void {
    this.#totals.allowed++;
    count(this.#reasons, reason);
    guarded(() => this.listener.decided(flow, 'allowed'));
    guarded(() => this.listener.ended(flow, { verdict: 'allowed', sent: 0, received: 0, reason }));
  }

  drop(reason: string, amount = 1): void {
    count(this.drops, reason, amount);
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
}
