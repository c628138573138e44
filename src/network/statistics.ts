/** The IONetworkData objects through which an interface publishes its traffic. */

import { Total, type Traffic } from '../datalink/Traffic.js';
import { type IOReturn, kIOReturnSuccess } from '../iokit/IOReturn.js';
import { kIONetworkDataAccessTypeReset, kIONetworkDataBasicAccessTypes, kIONetworkStatsKey } from './constants.js';
import { IONetworkData, type IONetworkDataAction } from './IONetworkData.js';

/** The words of IONetworkStats. */
const enum Stat {
  InputPackets,
  InputErrors,
  OutputPackets,
  OutputErrors,
  Collisions,
  Count,
}

/**
 * IONetworkStats. A driver may count in its words, as Apple's do. A word that the driver has never touched is filled
 * in from the interface's own counters whenever somebody looks, so nothing is counted twice, or twice a frame.
 */
export function createNetworkStats(traffic: Traffic): IONetworkData | null {
  const words = new Uint32Array(Stat.Count);
  const filledIn = new Uint32Array(Stat.Count);
  const atReset = new Float64Array(Stat.Count);
  const sources = new Map<Stat, () => number>([
    [Stat.InputPackets, () => traffic.totals[Total.InputPackets]],
    [Stat.InputErrors, () => traffic.dropped('runt')],
    [Stat.OutputPackets, () => traffic.totals[Total.OutputPackets]],
    [Stat.OutputErrors, () => traffic.dropped('tooShort') + traffic.dropped('tooLong') + traffic.dropped('driver')],
  ]);
  const refresh: IONetworkDataAction = (_target, _param, _data, accessType): IOReturn => {
    for (const [word, count] of sources) {
      if (accessType === kIONetworkDataAccessTypeReset) {
        atReset[word] = count();
        filledIn[word] = 0;
      } else if (words[word] === filledIn[word]) {
        filledIn[word] = count() - atReset[word];
        words[word] = filledIn[word];
      } else {
        sources.delete(word);
      }
    }
    return kIOReturnSuccess;
  };
  const access = kIONetworkDataBasicAccessTypes | kIONetworkDataAccessTypeReset;
  return IONetworkData.withExternalBuffer(kIONetworkStatsKey, new Uint8Array(words.buffer), access, null, refresh);
}
