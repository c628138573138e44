import type { mbuf_t } from '../mbuf/layout.js';
import { mbuf_pkthdr_len } from '../mbuf/mbuf.js';
import type { InterfaceCounters } from './DataLink.js';
import type { OutputHandler } from './route.js';

/** Copies of the `kIOOQReturn…` codes as a const enum, which compiles to literals on the hot path. */
export const enum Output {
  StatusMask = 0xff,
  Success = 0,
  Dropped = 1,
  Retry = 2,
  Stall = 0x100,
}

export const enum Total {
  InputPackets,
  InputBytes,
  OutputPackets,
  OutputBytes,
  Count,
}

/** The packet, byte and drop counters of one interface. */
export class Traffic {
  /** The packet and byte counts, indexed by `Total`. A double counts bytes exactly up to 8 PiB. */
  readonly totals = new Float64Array(Total.Count);
  /** A hook that runs before the counters are read, so that a driver can fetch its device's drop counts. */
  collect: (() => void) | null = null;
  readonly #drops = new Map<string, number>();
  /** Changes with every drop. `transmit` compares it to learn whether the driver has already counted its own drop. */
  #dropStamp = 0;

  drop(reason: string, count = 1): void {
    if (!(count > 0)) return;
    this.#drops.set(reason, this.dropped(reason) + count);
    this.#dropStamp = (this.#dropStamp + 1) & 0xffffff;
  }

  dropped(reason: string): number {
    return this.#drops.get(reason) ?? 0;
  }

  /**
   * Passes a packet to a driver, and returns the driver's `Output` code. The packet is counted once, as sent or as
   * dropped, unless the driver asks for a retry.
   */
  transmit(handler: OutputHandler, m: mbuf_t): number {
    const length = mbuf_pkthdr_len(m);
    const stamp = this.#dropStamp;
    const code = handler.output.call(handler.target, m);
    const status = code & Output.StatusMask;
    if (status === Output.Success) {
      this.totals[Total.OutputPackets]++;
      this.totals[Total.OutputBytes] += length;
    } else if (status !== Output.Retry && stamp === this.#dropStamp) {
      this.drop('driver');
    }
    return code;
  }

  counters(): InterfaceCounters {
    this.collect?.();
    const [inputPackets, inputBytes, outputPackets, outputBytes] = this.totals;
    return { inputPackets, inputBytes, outputPackets, outputBytes, drops: Object.fromEntries(this.#drops) };
  }
}
