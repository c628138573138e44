import { guarded, throwLater } from '../base/callbacks.js';
import { mbuf_copym } from '../mbuf/chain.js';
import type { mbuf_t } from '../mbuf/layout.js';
import { mbuf_freem } from '../mbuf/mbuf.js';
import { lend, takeBack } from '../mbuf/ownership.js';
import type { PacketTap } from './DataLink.js';
import type { DataLinkLayer } from './DataLinkLayer.js';

type Direction = 'in' | 'out';
type Feeders = Record<Direction, (packet: mbuf_t) => void>;

/** Lends the tap a read-only copy that shares the packet's bytes; or, if the pool is empty, shows it the packet. */
function show(tap: PacketTap, packet: mbuf_t, direction: Direction): void {
  const copy = mbuf_copym(packet);
  const shown = copy === null ? packet : lend(copy);
  try {
    tap.packet(shown, direction);
  } catch (error) {
    throwLater(error);
  }
  if (copy !== null) mbuf_freem(takeBack(shown));
}

/**
 * An interface's taps. They are wired into a path only while there are any, and the driver does not feed them itself.
 */
export class Taps {
  readonly fedByDriver: Record<Direction, boolean> = { in: false, out: false };
  /** Replaced and never changed, so that a tap may remove itself while it is fed. */
  #taps: readonly PacketTap[] = [];
  readonly #layer: DataLinkLayer;
  readonly #feeders: Feeders;

  constructor(layer: DataLinkLayer, feeders: Feeders) {
    this.#layer = layer;
    this.#feeders = feeders;
  }

  /** Returns the function that removes the tap. */
  add(tap: PacketTap): () => void {
    this.#connect([...this.#taps, tap]);
    return () => this.#connect(this.#taps.filter((other) => other !== tap));
  }

  setFedByDriver(direction: Direction, fed: boolean): void {
    this.fedByDriver[direction] = fed;
    this.#connect(this.#taps);
  }

  feed(packet: mbuf_t, direction: Direction): void {
    const taps = this.#taps;
    for (let i = 0; i < taps.length; i++) {
      if (taps === this.#taps || this.#taps.includes(taps[i])) show(taps[i], packet, direction);
    }
  }

  detachAll(): void {
    const taps = this.#taps;
    this.#connect([]);
    for (const tap of taps) guarded(() => tap.detached?.());
  }

  #connect(taps: readonly PacketTap[]): void {
    const feeder = (direction: Direction) =>
      taps.length > 0 && !this.fedByDriver[direction] ? this.#feeders[direction] : null;
    this.#taps = taps;
    this.#layer.input.tap = feeder('in');
    this.#layer.output.tap = feeder('out');
  }
}
