/**
 * One direction of a path whose faults can change while frames are on it.
 *
 * Each set of faults has a lane, which is an `Impairer`, and a function chooses the lane for each packet. A packet without
 * faults goes straight out. When the choice changes, the frames under way move to the lanes that they would now take, so
 * a flow's frames stay in order. There they arrive when they were due, or earlier if the new faults are quicker.
 */
import type { Clock } from '../../base/clock.js';
import type { mbuf_t } from '../../mbuf/public.js';
import { toWireFrames } from '../../offload/public.js';
import { type FaultCounts, Impairer } from './Impairer.js';
import { checkImpairment, type Impairment, type ImpairmentCounters } from './options.js';

export interface Plan {
  /** Every set of faults that `choose` may give. One that was in the last plan too keeps its random state. */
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
  /** It has frames only for a moment after their faults were cleared, and new packets then wait behind them. */
  readonly #cleanLane: Impairer;
  #lanes = new Map<Impairment, Impairer>();
  #plan = planFor(null);
  /** A tap can change the faults from the middle of `send`. That waits here until the packet is through. */
  #nextPlan: Plan | null = null;
  #sending = 0;

  constructor(
    private readonly linkType: 'ethernet' | 'ip',
    private readonly output: (packet: mbuf_t) => void,
    clock: Clock,
  ) {
    this.#cleanLane = new Impairer(checkImpairment({ seed: 0, clock }), this.#counts, output);
  }

  /** Owns `packet`. */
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

  follow(plan: Plan): void {
    this.#nextPlan = this.#sending > 0 ? plan : null;
    if (this.#sending > 0) return;
    const former = this.#lanes;
    const underWay = this.#allLanes().flatMap((lane) => lane.takeAll());
    const laneFor = (each: Impairment) => former.get(each) ?? new Impairer(each, this.#counts, this.output);
    this.#lanes = new Map(plan.impairments.map((each) => [each, laneFor(each)]));
    this.#plan = plan;
    // The sort is stable, and each lane's times ascend.
    underWay.sort((a, b) => a.left - b.left);
    for (const { frame, left } of underWay) this.#laneOf(plan.choose(frame)).adopt(frame, left);
  }

  /** Returns a function that tells whether the frames that are under way now have all left. */
  mark(): () => boolean {
    const plan = this.#plan;
    const marks = this.#allLanes().map((lane) => lane.mark());
    // A change of faults moves frames between lanes, so they are marked again where they are now.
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

  /** Drops the frames that are under way. Later packets meet no faults. */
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
