import type { Clock } from '../../base/clock.js';
import { Work } from '../../base/dispatch.js';
import { type Check, checkOptionValues, oneOf } from '../../base/options.js';
import {
  checkImpairment,
  type FaultSetting,
  faultsOf,
  forStream,
  type Impairment,
  type ImpairmentOptions,
} from '../../clients/impairment/options.js';
import { planFor, Wire } from '../../clients/impairment/Wire.js';
import type { DataLink, DataLinkClient } from '../../datalink/DataLink.js';
import type { mbuf_t } from '../../mbuf/layout.js';
import type { IONetworkInterface } from '../../network/public.js';
import type { GatewayCounters, ImpairmentScope } from '../types.js';
import { Classifier, type Matching } from './Classifier.js';
import { DivertedLink } from './DivertedLink.js';
import { type Direction, type FaultEntry, parseTo, withEntry } from './FaultList.js';

/** The two directions. A direction's index selects its entry in the counters and its stream of random numbers. */
const DIRECTIONS = ['in', 'out'] as const;
const SCOPE_CHECKS: Record<keyof ImpairmentScope, Check> = { to: parseTo, direction: oneOf('out', 'in') };

/**
 * Applies faults to the frames between a gateway's stack and its guests. Frames bypass it until faults are first set.
 */
export class Faults {
  #entries: Record<Direction, readonly FaultEntry[]> = { in: [], out: [] };
  #link: DivertedLink | null = null;
  /**
   * The wire of each direction. They are created when faults are first set, and then kept so that their counters last.
   */
  #wires: Record<Direction, Wire> | null = null;
  #connect: (() => Record<Direction, Wire>) | null = null;

  constructor(
    private readonly netif: IONetworkInterface,
    private readonly matching: Matching,
    private readonly clock: Clock,
    /** The faults that the gateway starts with. */
    initial: ImpairmentOptions | undefined,
  ) {
    if (initial !== undefined) this.#add(checkImpairment(initial, clock), DIRECTIONS, { to: null, includesLink: true });
  }

  /** Attaches the stack to the guests' interface through the faults. The stack calls this as its `attachClient`. */
  attachClient(stack: DataLinkClient, name: string): DataLink {
    const { netif, clock } = this;
    const client: DataLinkClient = {
      holdsPackets: true,
      input: (packet) => (this.#wires === null ? stack.input(packet) : this.#wires.out.send(packet)),
      inputDone: () => stack.inputDone?.(),
      drain: () => stack.drain?.(),
      changed: () => stack.changed?.(),
      detached: (error) => stack.detached?.(error),
    };
    const guests = netif.attachClient(client, name);
    // A delayed frame arrives outside any of the interface's batches, so the stack must be told that its batch is over.
    const endBatch = new Work(() => stack.inputDone?.());
    const toStack = (packet: mbuf_t) => {
      stack.input(packet);
      endBatch.raise();
    };
    this.#connect = () => ({
      in: new Wire(guests.type, (packet) => guests.output(packet), clock),
      out: new Wire(guests.type, toStack, clock),
    });
    this.#link = new DivertedLink(guests);
    this.#apply();
    return this.#link;
  }

  /** Sets the faults of the traffic in `scope`. It throws for an invalid value, and then changes nothing. */
  set(options: ImpairmentOptions | null, scope: ImpairmentScope): void {
    checkOptionValues('setImpairment', scope, SCOPE_CHECKS);
    const impairment = options === null ? null : checkImpairment(options, this.clock);
    const to = scope.to === undefined ? null : parseTo(scope.to, 'to');
    this.#add(impairment, scope.direction === undefined ? DIRECTIONS : [scope.direction], { to });
    this.#apply();
  }

  /** Called after a DNS answer. It discards the cached matches, because a rule for a name may match a new address. */
  namesChanged(): void {
    if (DIRECTIONS.some((direction) => this.#entries[direction].some(({ to }) => to?.name))) this.#apply();
  }

  /** Lists the faults that are set. Within each direction, the latest comes first. */
  settings(): FaultSetting[] {
    return DIRECTIONS.toReversed().flatMap((direction) =>
      this.#entries[direction].map(({ to, impairment }) => ({
        to: to?.text ?? null,
        direction,
        impairment: faultsOf(impairment),
      })),
    );
  }

  /** Returns a function that tells whether all the frames that were delayed at the time of this call have arrived. */
  mark(): () => boolean {
    const marks = Object.values(this.#wires ?? {}).map((wire) => wire.mark());
    return () => marks.every((hasPassed) => hasPassed());
  }

  counters(): Pick<GatewayCounters, 'impairment'> {
    const wires = this.#wires;
    if (wires === null) return {};
    const names = { in: this.netif.name, out: 'gateway' };
    return { impairment: DIRECTIONS.map((direction) => ({ name: names[direction], ...wires[direction].counters() })) };
  }

  /** Drops the delayed frames and removes all faults, so that the resets of a closing gateway reach the guests. */
  close(): void {
    this.#entries = { in: [], out: [] };
    for (const wire of Object.values(this.#wires ?? {})) wire.close();
  }

  #add(impairment: Impairment | null, directions: readonly Direction[], fields: Omit<FaultEntry, 'impairment'>): void {
    const entries = { ...this.#entries };
    for (const direction of directions) {
      const own = impairment && forStream(impairment, DIRECTIONS.indexOf(direction));
      entries[direction] = withEntry(entries[direction], { ...fields, impairment: own });
    }
    this.#entries = entries;
  }

  #apply(): void {
    const link = this.#link;
    if (link === null || this.#connect === null) return;
    if (this.#wires === null && DIRECTIONS.every((direction) => this.#entries[direction].length === 0)) return;
    this.#wires ??= this.#connect();
    link.wire = this.#wires.in;
    for (const direction of DIRECTIONS) {
      const entries = this.#entries[direction];
      const plan = entries.length === 0 ? planFor(null) : new Classifier(entries, direction, link.type, this.matching);
      this.#wires[direction].follow(plan);
    }
  }
}
