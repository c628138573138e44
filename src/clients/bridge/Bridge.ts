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

/** The options of `createBridge`. */
export interface BridgeOptions {
  /**
   * The number of milliseconds after which the bridge forgets a MAC address that has sent nothing. An entry can last up
   * to an eighth longer. The default is that of IEEE 802.1D.
   *
   * @defaultValue 300000
   */
  ageingTime?: number;
  /**
   * The maximum number of MAC addresses that the bridge remembers. When the table is full, frames from new addresses
   * count as `notLearned`, and frames to those addresses are flooded.
   *
   * @defaultValue 4096
   */
  maxStations?: number;
  /**
   * The faults to apply to the frames that leave each port, and therefore to each direction.
   *
   * @defaultValue No faults.
   */
  impairment?: ImpairmentOptions;
  /**
   * The clock that times address expiry and faults. Pass a `ManualClock` to use simulated time.
   *
   * @defaultValue The system clock.
   */
  clock?: Clock;
}

const OPTIONS: OptionNames<BridgeOptions> = { ageingTime: true, maxStations: true, impairment: true, clock: true };

/** The counters of a bridge. An offloaded packet of up to 64 KiB counts as one frame, except under `impairment`. */
export interface BridgeCounters {
  /** The number of frames that were switched to the one port where their destination had been learned. */
  forwarded: number;
  /** The number of frames that were sent to all other ports, because their destination was unknown or a group. */
  flooded: number;
  /** The number of MAC addresses that the bridge currently remembers. */
  stations: number;
  /** The number of frames whose source address was not learned because the table was full. */
  notLearned: number;
  /**
   * The number of dropped frames for each reason that has occurred:
   * - `invalidSource`: the source address is a group address or all zeros.
   * - `sameSegment`: the destination is on the port that the frame came from.
   * - `noOtherPort`: the frame had to be flooded, but the bridge has no other port.
   * - `portCongested`: the outgoing port has a backlog and the pool is low. The rest is kept for the other ports.
   * - `noBuffers`: the pool had no mbuf for a flooded copy.
   */
  drops: Record<string, number>;
  /**
   * The fault counters of each port that has had faults, with the name of its interface. The entry of a removed port
   * stays until a new port with faults takes its place.
   */
  impairment?: ({ name: string } & ImpairmentCounters)[];
}

interface Port {
  readonly number: number;
  readonly netif: IONetworkInterface;
  readonly link: DataLink;
  impairment: Impairment | null;
  /** The path that applies faults to outgoing frames. It is null until the port first has faults. */
  wire: Wire | null;
}

/**
 * When no more than this many clusters are free, frames for a port with a backlog are dropped, so that the other ports
 * can still receive.
 */
const enum Reserve {
  Large = 64,
  Small = 256,
}

/**
 * A learning Ethernet switch, which `createBridge` returns. It forwards frames without copying them. It keeps one
 * address table for all VLANs and does not run the spanning tree protocol.
 */
export class Bridge {
  readonly #stations: StationTable;
  readonly #clock: Clock;
  /** The faults that a newly added port gets. */
  #impairment: Impairment | null;
  /** The ports, indexed by number from 1. The array is replaced, never modified, as a port can leave mid-flood. */
  #ports: readonly (Port | null)[] = [null];
  /** The fault paths by port number. An entry outlasts its port, so that its counters can be read after closing. */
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

  /** The interfaces that are currently ports. A port is removed automatically when its card closes or fails. */
  get interfaces(): IONetworkInterface[] {
    return this.#ports.flatMap((port) => port?.netif ?? []);
  }

  /**
   * Adds an Ethernet interface as a port, and makes it promiscuous.
   *
   * Throws `ERR_INVALID_ARG_VALUE` if `netif` is not an Ethernet interface or is already a port, and
   * `ERR_INVALID_STATE` if the bridge is closed.
   */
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
      // Faults can be set at any time, and they hold frames back.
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
   * Replaces the faults of the frames that leave a port. Pass null for no faults. `scope.port` is an interface or its
   * name. Without it, the call applies to every port, including ports that are added later.
   *
   * Frames in flight keep their order. They arrive when they were due, or sooner if the new faults delay less.
   *
   * Throws `ERR_INVALID_ARG_VALUE` or `ERR_OUT_OF_RANGE` for a wrong option or an unknown port, and `ERR_INVALID_STATE`
   * if the bridge is closed.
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

  /**
   * Removes a port, and drops the frames that its faults were holding. The interface stays open. It does nothing if the
   * interface is not a port.
   */
  remove(netif: IONetworkInterface): void {
    const port = this.#ports.find((candidate) => candidate?.netif === netif);
    if (!port) return;
    this.#ports = this.#ports.with(port.number, null);
    this.#stations.forget(port.number);
    port.wire?.close();
    port.link.close();
  }

  /** Returns a snapshot of the counters. It also works after `close`. */
  counters(): BridgeCounters {
    const counters = { ...this.#counts, stations: this.#stations.size, drops: { ...this.#drops } };
    if (this.#impairment === null && this.#impaired.size === 0) return counters;
    const impairment = [...this.#impaired.values()].map(({ name, wire }) => ({ name, ...wire.counters() }));
    return { ...counters, impairment };
  }

  /** Removes all ports. The interfaces stay open. */
  async close(): Promise<void> {
    this.#closed = true;
    for (const netif of this.interfaces) this.remove(netif);
  }

  /** Calls `close`, for `await using`. */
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
    // Port 0 is null and means "unknown". A group address is never learned, so it is always flooded.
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

  /**
   * Sends a frame to all other ports. The last gets the packet itself, and the rest get copies that share its bytes.
   */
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

/**
 * Creates a bridge that switches frames between Ethernet interfaces. The caller still owns the cards.
 *
 * Throws `ERR_INVALID_ARG_VALUE` if an interface is not Ethernet or is listed twice, and `ERR_INVALID_ARG_VALUE` or
 * `ERR_OUT_OF_RANGE` for a wrong option.
 */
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
