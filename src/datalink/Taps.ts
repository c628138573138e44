import { guarded, throwLater } from '../base/callbacks.js';
import type { mbuf_t } from '../mbuf/layout.js';
import { kIOFilterTapModeExternal, kIOFilterTapModeInternal } from '../network/constants.js';
import type { PacketTap } from './DataLink.js';
import type { DataLinkLayer } from './DataLinkLayer.js';

type Direction = 'in' | 'out';
type Feeders = Record<Direction, (packet: mbuf_t) => void>;

/** An interface's taps. They are wired into a path only while there are any and its mode is internal. */
export class Taps {
  readonly modes: Record<Direction, number> = { in: kIOFilterTapModeInternal, out: kIOFilterTapModeInternal };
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

  setMode(direction: Direction, mode: number): boolean {
    if (mode !== kIOFilterTapModeInternal && mode !== kIOFilterTapModeExternal) return false;
    this.modes[direction] = mode;
    this.#connect(this.#taps);
    return true;
  }

  feed(packet: mbuf_t, direction: Direction): void {
    const taps = this.#taps;
    for (let i = 0; i < taps.length; i++) {
      try {
        if (taps === this.#taps || this.#taps.includes(taps[i])) taps[i].packet(packet, direction);
      } catch (error) {
        throwLater(error);
      }
    }
  }

  detachAll(): void {
    const taps = this.#taps;
    this.#connect([]);
    for (const tap of taps) guarded(() => tap.detached());
  }

  #connect(taps: readonly PacketTap[]): void {
    const feeder = (direction: Direction) =>
      taps.length > 0 && this.modes[direction] === kIOFilterTapModeInternal ? this.#feeders[direction] : null;
    this.#taps = taps;
    this.#layer.input.tap = feeder('in');
    this.#layer.output.tap = feeder('out');
  }
}
