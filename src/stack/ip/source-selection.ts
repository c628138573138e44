/** Source address selection (RFC 1122, 3.3.4.3; RFC 6724, 5). */
import { commonPrefixLength, isLinkScoped } from '../../wire/addresses.js';
import type { IpAddress } from '../../wire/IpAddress.js';
import type { IpInterface } from './IpInterface.js';

/** The score for each rule. A rule outweighs all later rules together with the length of the common prefix. */
const enum Rule {
  SameScope = 2048,
  Preferred = 1024,
  OutgoingInterface = 512,
  NextHopSubnet = 256,
}

/** Returns the best source address for a packet to `remote` that `via` sends to `nextHop`, or null if there is none. */
export function selectSource(
  interfaces: readonly IpInterface[],
  via: IpInterface,
  remote: IpAddress,
  nextHop: IpAddress,
): IpAddress | null {
  let best: IpAddress | null = null;
  let bestScore = -1;
  for (let i = 0; i < interfaces.length; i++) {
    const owner = interfaces[i];
    for (let j = 0; j < owner.addresses.length; j++) {
      const { address, prefixLength, tentative, deprecated } = owner.addresses[j];
      if (address.family !== remote.family || tentative || (address.isLinkLocal && owner !== via)) continue;
      const score =
        (address.isLinkLocal === isLinkScoped(remote) ? Rule.SameScope : 0) +
        (deprecated ? 0 : Rule.Preferred) +
        (owner === via ? Rule.OutgoingInterface : 0) +
        (address.sharesPrefix(nextHop, prefixLength) ? Rule.NextHopSubnet : 0) +
        Math.min(prefixLength, commonPrefixLength(address, remote));
      if (score <= bestScore) continue;
      best = address;
      bestScore = score;
    }
  }
  return best;
}
