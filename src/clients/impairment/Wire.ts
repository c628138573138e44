/**
 * One direction of an impaired path, whose faults can change while frames are in flight.
 *
 * Each set of faults has its own `Impairer`, called a lane, and a `Plan` chooses the lane for each packet. A packet
 * without faults is sent at once. When the plan changes, each frame in flight moves to the lane that the new plan
 * chooses for it, so a flow's frames stay in order. A moved frame arrives when it was due, or sooner if the new faults
 * delay less.
 */
import type { Clock } from '../../base/clock.js';
import type { mbuf_t } from '../../mbuf/public.js';
import { toWireFrames } from '../../offload/public.js';
import { type FaultCounts, Impairer } from './Impairer.js';
import { checkImpairment, type Impairment, type ImpairmentCounters } from './options.js';

/** Decides which faults apply to each packet. */
export interface Plan {
  /** Every set of faults that `choose` can return. A set that was also in the previous plan keeps its random state. */
  readonly impairments: readonly Impairment[];
  choose(packet: mbuf_t): Impairment | null;
}

export function planFor(impairment: Impairment | null): Plan {
  return { impairments: impairment === null ? [] : [impairment], choose: () => impairment };
}

export class Wire {
  readonly #counts: FaultCounts = {
    inputPackets: 0,
    outputPackets: 0,
    duplicated: 0,
    reordered: 0,
    corrupted: 0,
    drops: {},
  };
  /**
   * A lane without faults. It holds frames only briefly after their faults are cleared, and new packets queue behind
   * those frames to stay in order.
   */
  readonly #cleanLane: Impairer;
  #lanes = new Map<Impairment, Impairer>();
  #plan = planFor(null);
  /** A plan that was set during `send`, as a `PacketTap` can do. It takes effect when `send` returns. */
  #nextPlan: Plan | null = null;
  #sending = 0;

  constructor(
    private readonly linkType: 'ethernet' | 'ip',
    private readonly output: (packet: mbuf_t) => void,
    clock: Clock,
  ) {
    this.#cleanLane = new Impairer(checkImpairment({ seed: 0, clock }), this.#counts, output);
  }

  /** Sends a packet through the faults that the plan chooses for it, and takes ownership of the packet. */
  send(packet: mbuf_t): void {
    const impairment = this.#plan.choose(packet);
    if (impairment === null && this.#cleanLane.queued === 0) {
      this.output(packet);
      return;
    }
    this.#sending++;
    try {
      toWireFrames(packet, this.linkType, this.#laneOf(impairment));
    } finally {
      if (--this.#sending === 0 && this.#nextPlan !== null) this.follow(this.#nextPlan);
    }
  }

  /** Switches to a new plan, and moves the frames in flight to their new lanes. */
  follow(plan: Plan): void {
    this.#nextPlan = this.#sending > 0 ? plan : null;
    if (this.#sending > 0) return;
    const former = this.#lanes;
    const underWay = this.#allLanes().flatMap((lane) => lane.takeAll());
    const laneFor = (each: Impairment) => former.get(each) ?? new Impairer(each, this.#counts, this.output);
    this.#lanes = new Map(plan.impairments.map((each) => [each, laneFor(each)]));
    this.#plan = plan;
    // Each lane's frames stay in order, because their times never decrease and the sort is stable.
    underWay.sort((a, b) => a.left - b.left);
    for (const { frame, left } of underWay) this.#laneOf(plan.choose(frame)).adopt(frame, left);
  }

  /** Returns a function that reports whether all frames that are in flight at this call have left. */
  mark(): () => boolean {
    const plan = this.#plan;
    const marks = this.#allLanes().map((lane) => lane.mark());
    // A new plan moves frames between lanes, which invalidates the marks, so the lanes are then marked again.
    let later: (() => boolean) | null = null;
    return () => {
      if (this.#plan !== plan) later ??= this.mark();
      return later === null ? marks.every((hasPassed) => hasPassed()) : later();
    };
  }

  counters(): ImpairmentCounters {
    const { inputPackets, outputPackets, duplicated, reordered, corrupted, drops } = this.#counts;
    const queued = this.#allLanes().reduce((sum, lane) => sum + lane.queued, 0);
    return { inputPackets, outputPackets, duplicated, reordered, corrupted, queued, drops: { ...drops } };
  }

  /** Drops the frames in flight. Later packets are sent without faults. */
  close(): void {
    for (const lane of this.#allLanes()) lane.close();
    this.#nextPlan = null;
    this.#plan = planFor(null);
    this.#lanes.clear();
  }

  #laneOf(impairment: Impairment | null): Impairer {
    return (impairment && this.#lanes.get(impairment)) ?? this.#cleanLane;
  }

  #allLanes(): Impairer[] {
    return [this.#cleanLane, ...this.#lanes.values()];
  }
}
