import { guarded, throwLater } from '../base/callbacks.js';
import { mbuf_copym } from '../mbuf/chain.js';
import type { mbuf_t } from '../mbuf/layout.js';
import { mbuf_freem } from '../mbuf/mbuf.js';
import { lend, takeBack } from '../mbuf/ownership.js';
import type { PacketTap } from './DataLink.js';
import type { DataLinkLayer } from './DataLinkLayer.js';

type Direction = 'in' | 'out';
type Feeders = Record<Direction, (packet: mbuf_t) => void>;

/**
 * Calls a tap with a read-only copy that shares the packet's bytes. If the pool has no mbuf for the copy, the tap gets
 * the packet itself.
 */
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
 * The packet observers (`PacketTap`) of one interface. The input and output paths call them only while at least one
 * exists, and only for a direction in which the driver does not feed them itself.
 */
export class Taps {
  readonly fedByDriver: Record<Direction, boolean> = { in: false, out: false };
  /** The array is replaced, never modified, so that a tap can remove itself from inside its callback. */
  #taps: readonly PacketTap[] = [];
  readonly #layer: DataLinkLayer;
  readonly #feeders: Feeders;

  constructor(layer: DataLinkLayer, feeders: Feeders) {
    this.#layer = layer;
    this.#feeders = feeders;
  }

  /** Adds a tap, and returns a function that removes it. */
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
