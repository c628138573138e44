import { Total, type Traffic } from '../datalink/Traffic.js';
import { initialized } from '../libkern/OSObject.js';
import {
  kIONetworkDataAccessTypeReset,
  kIONetworkDataBasicAccessTypes,
  kIONetworkDataBufferTypeExternal,
  kIONetworkStatsKey,
} from './constants.js';
import { IONetworkData } from './IONetworkData.js';
import { IONetworkStats, StatWords } from './statistics.js';

/** For each IONetworkStats counter that the interface can supply, the function that computes it. */
const COUNTS = new Map<number, (traffic: Traffic) => number>([
  [IONetworkStats.inputPackets, (traffic) => traffic.totals[Total.InputPackets]],
  [IONetworkStats.inputErrors, (traffic) => traffic.dropped('runt')],
  [IONetworkStats.outputPackets, (traffic) => traffic.totals[Total.OutputPackets]],
  [
    IONetworkStats.outputErrors,
    (traffic) => traffic.dropped('tooShort') + traffic.dropped('tooLong') + traffic.dropped('driver'),
  ],
]);

/**
 * An interface's IONetworkStats. The buffer holds only the counts that the driver adds, as Apple's drivers do. For a
 * counter that the driver has never incremented, a reader gets the interface's own count instead, so that no frame is
 * counted twice.
 */
export class NetworkStatsData extends IONetworkData {
  readonly #traffic: Traffic;
  readonly #words = new Uint32Array(StatWords.Network);
  /** For each counter that the driver has never incremented, the interface's count at the last reset. */
  readonly #baselines = new Map([...COUNTS.keys()].map((word) => [word, 0]));

  constructor(traffic: Traffic) {
    super();
    this.#traffic = traffic;
  }

  /** Creates the statistics for an interface's traffic. The caller releases the result. */
  static withTraffic(traffic: Traffic): IONetworkData | null {
    const data = new NetworkStatsData(traffic);
    const bytes = new Uint8Array(data.#words.buffer);
    const access = kIONetworkDataBasicAccessTypes | kIONetworkDataAccessTypeReset;
    return initialized(
      data,
      data.init(kIONetworkStatsKey, kIONetworkDataBufferTypeExternal, bytes.length, bytes, access),
    );
  }

  override readBytes(destination: Uint8Array | null, offset = 0): number {
    const length = super.readBytes(destination, offset);
    const words = this.#words.slice();
    for (const [word, baseline] of this.#untouched()) words[word] = this.#count(word) - baseline;
    if (length > 0) destination?.set(new Uint8Array(words.buffer, offset, length));
    return length;
  }

  override clearBuffer(): boolean {
    for (const word of this.#untouched().keys()) this.#baselines.set(word, this.#count(word));
    return super.clearBuffer();
  }

  #untouched(): ReadonlyMap<number, number> {
    for (const word of this.#baselines.keys()) if (this.#words[word] !== 0) this.#baselines.delete(word);
    return this.#baselines;
  }

  #count(word: number): number {
    return COUNTS.get(word)?.(this.#traffic) ?? 0;
  }
}
