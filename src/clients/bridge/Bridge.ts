import { wholeNumber } from '../../base/checks.js';
import { type Clock, systemClock } from '../../base/clock.js';
import { codedError, invalidValue } from '../../base/errors.js';
import { anything, checkOptionValues, type OptionNames, warnOfUnknownOptions } from '../../base/options.js';
import { mbuf_copym, mbuf_freem, mbuf_offset, type mbuf_t, mbuf_view, mbufPool } from '../../mbuf/public.js';
import { type DataLink, IONetworkInterface } from '../../network/public.js';
import { Ethernet } from '../../wire/ethernet.js';
import { StationTable } from '../../wire/StationTable.js';
import {
  checkImpairment,
  type FaultSetting,
  faultsOf,
  forStream,
  type Impairment,
  type ImpairmentCounters,
  type ImpairmentOptions,
} from '../impairment/options.js';
import { planFor, Wire } from '../impairment/Wire.js';
import { FAULTS } from '../internals.js';
import { smallPacketsAvailable } from '../small-packets.js';

export interface BridgeOptions {
  /** Milliseconds after which a silent station is forgotten. Default 300,000, as in IEEE 802.1D. */
  ageingTime?: number;
  /** The most stations that are remembered; frames for the others are flooded. Default 4096. */
  maxStations?: number;
  /** Faults for the frames that leave each port, and so for each direction. */
  impairment?: ImpairmentOptions;
  clock?: Clock;
}

const OPTIONS: OptionNames<BridgeOptions> = { ageingTime: true, maxStations: true, impairment: true, clock: true };

export interface BridgeCounters {
  /** Frames that went to one known port. */
  forwarded: number;
  /** Frames that went to every other port. */
  flooded: number;
  stations: number;
  /** Frames whose sender was not remembered because the table was full. */
  notLearned: number;
  drops: Record<string, number>;
  /** What the faults did at each port that has had any. */
  impairment?: ({ name: string } & ImpairmentCounters)[];
}

interface Port {
  readonly number: number;
  readonly netif: IONetworkInterface;
  readonly link: DataLink;
  impairment: Impairment | null;
  /** Null until the port has had faults. */
  wire: Wire | null;
}

/**
 * With fewer free clusters than this, frames for a port with a backlog are dropped, so that the rest can still receive.
 */
const enum Reserve {
  Large = 64,
  Small = 256,
}

/** A learning switch. It forwards frames without a copy, and speaks no spanning tree. */
export class Bridge {
  readonly #stations: StationTable;
  readonly #clock: Clock;
  /** The faults of a new port. */
  #impairment: Impairment | null;
  /** By number. Replaced and never changed, since a port can leave in the middle of a flood. */
  #ports: readonly (Port | null)[] = [null];
  /** By port number. They outlast their ports, so that the counters can be read after closing. */
  readonly #impaired = new Map<number, { name: string; wire: Wire }>();
  readonly #counts = { forwarded: 0, flooded: 0, notLearned: 0 };
  readonly #drops: Record<string, number> = {};
  #closed = false;

  /** @internal */
  constructor({ ageingTime = 300_000, maxStations = 4096, impairment, clock = systemClock }: BridgeOptions) {
    wholeNumber('ageingTime', ageingTime, 1, 2 ** 31);
    this.#stations = new StationTable(wholeNumber('maxStations', maxStations, 1, 2 ** 20), ageingTime, clock);
    this.#clock = clock;
    this.#impairment = impairment === undefined ? null : checkImpairment(impairment, clock);
  }

  /** The interfaces that are its ports. One leaves by itself when its card closes or fails. */
  get interfaces(): IONetworkInterface[] {
    return this.#ports.flatMap((port) => port?.netif ?? []);
  }

  /** Makes an Ethernet interface a port. */
  add(netif: IONetworkInterface): void {
    if (this.#closed) throw codedError('ERR_INVALID_STATE', 'The bridge is closed');
    if (!(netif instanceof IONetworkInterface))
      throw invalidValue("A bridge takes interfaces, such as a card's `interface`");
    if (netif.linkType !== 'ethernet')
      throw invalidValue(`${netif.name} carries no Ethernet frames; bridge a TAP device`);
    if (this.interfaces.includes(netif)) throw invalidValue(`${netif.name} is a port of this bridge already`);
    const free = this.#ports.indexOf(null, 1);
    const number = free < 0 ? this.#ports.length : free;
    const client = {
      // Faults may be set at any time.
      holdsPackets: true,
      input: (m: mbuf_t) => this.#input(number, m),
      detached: () => this.remove(netif),
    };
    const link = netif.attachClient(client, 'Bridge');
    link.setPromiscuous(true);
    const port = { number, netif, link, impairment: null, wire: null };
    this.#impair(port, this.#impairment);
    this.#ports = this.#ports.toSpliced(number, 1, port);
  }

  /**
   * Replaces the faults of the frames that leave `port`, which is an interface or its name. Without a port it replaces
   * those of every port, including ports that are added later. Null means no faults. Frames under way keep their order.
   */
  setImpairment(options: ImpairmentOptions | null, scope: { port?: IONetworkInterface | string } = {}): void {
    if (this.#closed) throw codedError('ERR_INVALID_STATE', 'The bridge is closed');
    checkOptionValues('setImpairment', scope, { port: anything });
    const impairment = options === null ? null : checkImpairment(options, this.#clock);
    const { port: given } = scope;
    const ports = this.#ports.filter((port) => port !== null);
    const chosen = ports.filter(({ netif }) => given === undefined || given === netif || given === netif.name);
    if (given === undefined) this.#impairment = impairment;
    else if (chosen.length === 0) {
      const names = ports.map(({ netif }) => netif.name).join(', ');
      throw invalidValue(
        `port must be one of ${names}, not ${given instanceof IONetworkInterface ? given.name : given}`,
      );
    }
    for (const port of chosen) this.#impair(port, impairment);
  }

  /** @internal */
  [FAULTS](): FaultSetting[] {
    return this.#ports.flatMap((port) =>
      port?.impairment ? { to: port.netif.name, direction: null, impairment: faultsOf(port.impairment) } : [],
    );
  }

  /** Takes a port away, if it is one. The interface stays open. */
  remove(netif: IONetworkInterface): void {
    const port = this.#ports.find((candidate) => candidate?.netif === netif);
    if (!port) return;
    this.#ports = this.#ports.with(port.number, null);
    this.#stations.forget(port.number);
    port.wire?.close();
    port.link.close();
  }

  counters(): BridgeCounters {
    const counters = { ...this.#counts, stations: this.#stations.size, drops: { ...this.#drops } };
    if (this.#impairment === null && this.#impaired.size === 0) return counters;
    const impairment = [...this.#impaired.values()].map(({ name, wire }) => ({ name, ...wire.counters() }));
    return { ...counters, impairment };
  }

  /** Leaves the interfaces open. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const netif of this.interfaces) this.remove(netif);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #impair(port: Port, impairment: Impairment | null): void {
    const { link, number } = port;
    if (port.wire === null && impairment !== null) {
      port.wire = new Wire(link.type, (packet) => link.output(packet), this.#clock);
      this.#impaired.set(number, { name: link.name, wire: port.wire });
    }
    port.impairment = impairment && forStream(impairment, number - 1);
    port.wire?.follow(planFor(port.impairment));
  }

  /** Switches one frame. The interface has made its Ethernet header contiguous in the first mbuf. */
  #input(from: number, m: mbuf_t): void {
    const view = mbuf_view();
    const at = mbuf_offset(m);
    const sourceHigh = view.getUint16(at + Ethernet.Source);
    const sourceLow = view.getInt32(at + Ethernet.Source + 2);
    if ((sourceHigh >> 8) & Ethernet.GroupBit || (sourceHigh | sourceLow) === 0) {
      this.#drop(m, 'invalidSource');
      return;
    }
    if (!this.#stations.learn(sourceHigh, sourceLow, from)) this.#counts.notLearned++;
    // A group address is never learnt, so it is unknown and floods.
    const high = view.getUint16(at + Ethernet.Destination);
    const to = this.#ports[this.#stations.lookUp(high, view.getInt32(at + Ethernet.Destination + 2))];
    if (to === null) {
      this.#flood(from, m);
    } else if (to.number === from) {
      this.#drop(m, 'sameSegment');
    } else {
      this.#counts.forwarded++;
      this.#output(to, m);
    }
  }

  /** The last port gets the packet itself, and each of the others a copy that shares its clusters. */
  #flood(from: number, m: mbuf_t): void {
    const ports = this.#ports;
    let previous: Port | null = null;
    for (let number = 1; number < ports.length; number++) {
      if (ports[number] === null || number === from) continue;
      if (previous !== null) this.#output(previous, mbuf_copym(m));
      previous = ports[number];
    }
    if (previous === null) {
      this.#drop(m, 'noOtherPort');
      return;
    }
    this.#counts.flooded++;
    this.#output(previous, m);
  }

  #output({ link, wire }: Port, m: mbuf_t | null): void {
    if (m === null) this.#drop(m, 'noBuffers');
    else if (link.queued !== 0 && !poolHasRoom()) this.#drop(m, 'portCongested');
    else if (wire === null) link.output(m);
    else wire.send(m);
  }

  #drop(m: mbuf_t | null, reason: string): void {
    if (m !== null) mbuf_freem(m);
    this.#drops[reason] = (this.#drops[reason] ?? 0) + 1;
  }
}

function poolHasRoom(): boolean {
  return mbufPool.available('largeClusters') > Reserve.Large && smallPacketsAvailable() > Reserve.Small;
}

/** Switches frames between Ethernet interfaces. */
export function createBridge(interfaces: readonly IONetworkInterface[], options: BridgeOptions = {}): Bridge {
  if (!Array.isArray(interfaces)) throw invalidValue('A bridge takes an array of interfaces');
  warnOfUnknownOptions('A bridge', options, OPTIONS);
  const bridge = new Bridge(options);
  try {
    for (const netif of interfaces) bridge.add(netif);
  } catch (error) {
    void bridge.close();
    throw error;
  }
  return bridge;
}
